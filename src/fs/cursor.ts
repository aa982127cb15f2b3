import type { FileHandle } from 'node:fs/promises'
import { holdingClock } from './operation.js'

const CHUNK = 64 * 1024
const LARGEST_READ = 2 ** 30
const EMPTY: Buffer = Buffer.alloc(0)

/** A position in a file, and the bytes read ahead of it. Node's handles have no `seek`. */
export class Cursor {
  /** The offset of the first byte that has not been consumed. */
  position: number
  /** The bytes from `position` on that have been read already. */
  ahead = EMPTY
  readonly handle: FileHandle
  /** False for a pipe or a terminal. */
  readonly seekable: boolean
  readonly #appends: boolean

  constructor(
    handle: FileHandle,
    start: { position: number; seekable: boolean; appends: boolean },
  ) {
    this.handle = handle
    this.position = start.position
    this.seekable = start.seekable
    this.#appends = start.appends
  }

  /** Reads further ahead, and resolves to false at the end of the file. */
  async readAhead(): Promise<boolean> {
    const kept = this.ahead.length
    // Doubling keeps a very long line from being copied once for every chunk.
    const room = Math.min(Math.max(CHUNK, kept), LARGEST_READ)
    const buffer = this.#withRoom(room)
    const from = this.seekable ? this.position + kept : null
    const { bytesRead } = await holdingClock(() => this.handle.read(buffer, kept, room, from))
    this.ahead = buffer.subarray(0, kept + bytesRead)
    return bytesRead > 0
  }

  consume(length: number): void {
    this.ahead = this.ahead.subarray(length)
    this.position += length
  }

  moveTo(position: number): void {
    this.position = position
    this.ahead = EMPTY
  }

  async size(): Promise<number> {
    return (await holdingClock(() => this.handle.stat())).size
  }

  async write(bytes: Uint8Array): Promise<void> {
    if (this.seekable) this.ahead = EMPTY
    for (let done = 0; done < bytes.length;) {
      const at = this.seekable && !this.#appends ? this.position : null
      const length = Math.min(bytes.length - done, LARGEST_READ)
      const { bytesWritten } = await holdingClock(() => this.handle.write(bytes, done, length, at))
      done += bytesWritten
      this.position += bytesWritten
    }
    if (this.seekable && this.#appends) this.position = await this.size()
  }

  /** `ahead` with at least `room` bytes after it. A pipe's short reads reuse one allocation. */
  #withRoom(room: number): Buffer {
    const { buffer, byteOffset, length } = this.ahead
    if (length > 0 && buffer.byteLength - byteOffset >= length + room) {
      return Buffer.from(buffer, byteOffset, length + room)
    }
    const larger = Buffer.allocUnsafeSlow(length + 2 * room)
    this.ahead.copy(larger)
    return larger
  }
}

import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { hasSoundBody, HEADER_SIZE, labelIn, MARK, sizeIn, valueStart } from './record.js'

/** Results are mostly asked for in about the order in which they were written. */
const WINDOW = 16 * 1024
const LARGEST_READ = 2 ** 30

/** Where a record is. */
export interface Extent {
  readonly offset: number
  readonly size: number
  /** Valid until the reader's next step. */
  readonly header: Buffer
}

/** Reads a segment, which may be damaged anywhere and may still be growing. */
export class SegmentReader {
  private readonly fd: number
  private readonly window = Buffer.allocUnsafeSlow(WINDOW)
  private start = 0
  private end = 0

  constructor(path: string) {
    this.fd = openSync(path, 'r')
  }

  get size(): number {
    return fstatSync(this.fd).size
  }

  /** The record at `offset`, if it is whole and sound. Valid until the reader's next step. */
  record(offset: number): Buffer | undefined {
    const size = sizeIn(this.bytes(offset, HEADER_SIZE))
    if (size === undefined) return undefined
    const record = this.bytes(offset, size)
    return record.length === size && hasSoundBody(record) ? record : undefined
  }

  /** The records from `offset` on that have a sound header and their full length. */
  *extents(offset: number): Generator<Extent, void, undefined> {
    const end = this.size
    while (offset + HEADER_SIZE <= end) {
      const header = this.bytes(offset, HEADER_SIZE)
      const size = sizeIn(header)
      if (size === undefined) {
        offset = this.nextMark(offset + 1)
        continue
      }
      if (offset + size > end) return
      yield { offset, size, header }
      offset += size
    }
  }

  /** The label of a record, which is not checked, since that would mean reading its value. */
  labelOf({ offset, header }: Extent): string {
    return labelIn(this.bytes(offset, valueStart(header)))
  }

  close(): void {
    closeSync(this.fd)
  }

  private nextMark(offset: number): number {
    for (; ; offset += WINDOW - MARK.length) {
      const bytes = this.bytes(offset, WINDOW)
      const at = bytes.indexOf(MARK)
      if (at >= 0) return offset + at
      if (bytes.length < WINDOW) return Infinity
    }
  }

  /** Fewer than `count` only at the file's end. */
  private bytes(offset: number, count: number): Buffer {
    if (count > WINDOW) {
      const bytes = Buffer.allocUnsafeSlow(count)
      return bytes.subarray(0, this.fill(bytes, offset))
    }
    if (offset < this.start || offset + count > this.end) {
      // A read that fails must leave the window empty.
      this.start = this.end = offset
      this.end += this.fill(this.window, offset)
    }
    return this.window.subarray(
      offset - this.start,
      Math.min(offset + count, this.end) - this.start,
    )
  }

  private fill(bytes: Buffer, offset: number): number {
    let filled = 0
    while (filled < bytes.length) {
      const wanted = Math.min(bytes.length - filled, LARGEST_READ)
      const count = readSync(this.fd, bytes, filled, wanted, offset + filled)
      if (count === 0) break
      filled += count
    }
    return filled
  }
}

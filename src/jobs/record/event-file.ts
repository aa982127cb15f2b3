import { closeSync, openSync, readSync } from 'node:fs'
import type { Event } from './format.js'

const CHUNK = 2 ** 20
const NEWLINE = 10

/** At most `length` bytes of a file. It is opened anew, since only that makes NFS look again. */
export function readPart(path: string, position: number, length: number): Buffer {
  const descriptor = openSync(path, 'r')
  try {
    const bytes = Buffer.allocUnsafe(length)
    return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position))
  } finally {
    closeSync(descriptor)
  }
}

/** Reads the events of a run, while its file may still grow. */
export class EventFile {
  /** How many whole lines were no events. */
  damagedLines = 0
  /** The start of a line that is still being written, or that a crash has cut short. */
  private unfinished: Buffer = Buffer.alloc(0)

  constructor(
    private readonly path: string,
    private position = 0,
  ) {}

  /** The events that have come since the last call. */
  *read(): Generator<Event> {
    for (let chunk; (chunk = readPart(this.path, this.position, CHUNK)).length > 0;) {
      this.position += chunk.length
      const bytes = Buffer.concat([this.unfinished, chunk])
      const end = bytes.lastIndexOf(NEWLINE) + 1
      this.unfinished = bytes.subarray(end)
      for (const line of bytes.toString('utf8', 0, end).split('\n')) {
        const event = line === '' ? undefined : this.parse(line)
        if (event) yield event
      }
    }
  }

  private parse(line: string): Event | undefined {
    try {
      const event = JSON.parse(line) as Event
      if (typeof event.type === 'string') return event
    } catch {
      // It is counted below, and the lines after it are still good.
    }
    this.damagedLines++
    return undefined
  }
}

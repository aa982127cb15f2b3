import { closeSync, ftruncateSync, mkdirSync, openSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'
import { messageOf } from '../cluster/errors.js'

const FLUSH_LENGTH = 64 * 1024
const FLUSH_EVERY = 1000
const CLOSING = '\n]}\n'

/**
 * A file of Chrome trace events. Each write ends the JSON and the next one overwrites that end, so
 * a program that is killed leaves a whole file. Writes are synchronous: nothing piles up in memory.
 */
export class TraceFile {
  private fd: number | undefined
  private position = 0
  private pending = '{"otherData":{"generator":"grain-scheduler","version":1},"traceEvents":['
  private separator = '\n'
  private readonly timer: NodeJS.Timeout

  constructor(
    private readonly path: string,
    private readonly warn: (text: string) => void,
  ) {
    try {
      mkdirSync(dirname(path), { recursive: true })
      this.fd = openSync(path, 'w')
      this.write(this.fd)
    } catch (cause) {
      if (this.fd !== undefined) closeSync(this.fd)
      const advice = 'Give the option trace the path of a file that can be written.'
      throw new Error(`Cannot write the trace ${path}: ${messageOf(cause)}. ${advice}`, { cause })
    }
    this.timer = setInterval(this.flush, FLUSH_EVERY).unref()
    process.on('exit', this.flush)
  }

  /** `event` is JSON. */
  add(event: string): void {
    if (this.fd === undefined) return
    this.pending += this.separator + event
    this.separator = ',\n'
    if (this.pending.length >= FLUSH_LENGTH) this.flush()
  }

  close(): void {
    this.flush()
    this.release()
  }

  private readonly flush = (): void => {
    const { fd } = this
    if (fd === undefined || this.pending === '') return
    try {
      this.write(fd)
    } catch (error) {
      // A full disk must not cost the run its results.
      this.warn(`the trace ${this.path} ends here, and the jobs go on: ${messageOf(error)}`)
      this.dropPartialWrite(fd)
      this.release()
    }
  }

  private write(fd: number): void {
    const bytes = Buffer.from(this.pending + CLOSING)
    this.pending = ''
    for (let done = 0; done < bytes.length;)
      done += writeSync(fd, bytes, done, bytes.length - done, this.position + done)
    this.position += bytes.length - CLOSING.length
  }

  private dropPartialWrite(fd: number): void {
    try {
      ftruncateSync(fd, this.position + CLOSING.length)
      writeSync(fd, CLOSING, this.position)
    } catch (error) {
      this.warn(`the trace ${this.path} is damaged: ${messageOf(error)}`)
    }
  }

  private release(): void {
    const { fd } = this
    this.fd = undefined
    clearInterval(this.timer)
    process.off('exit', this.flush)
    try {
      if (fd !== undefined) closeSync(fd)
    } catch (error) {
      this.warn(`the trace ${this.path} may be incomplete: ${messageOf(error)}`)
    }
  }
}

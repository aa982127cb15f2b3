// The agent forwards whole lines, but cannot tell the jobs of one runner apart. So each job's
// unfinished line is held back here.
import { writeSync } from 'node:fs'
import type * as Tagging from '../record/line-tags.js'
import { currentExecution, type Execution } from './execution.js'

const NEWLINE = 10
const LONGEST_HELD = 64 * 1024
/** Seconds. Jobs that follow each other faster than this have not waited for a subprocess. */
const BURST_PACE = 0.0005

type Callback = (error?: Error | null) => void

/** The running jobs that have held a line back. */
const holders = new Set<Execution>()
let exiting = false
let areLinesTagged = false
let lastJobBegan = -Infinity
let namedJob = 0

/** For a mission that keeps a record, each line says which job has printed it. */
export function tagLinesFromNow(): void {
  areLinesTagged = true
}

/**
 * A subprocess's lines have no tags, and results reach the agent in batches, so the agent cannot
 * tell where one short job's output ends. A job that has the runner to itself therefore marks its
 * start in both pipes, except within a burst, where that would cost more than the jobs do.
 */
export function markStartOfOutput(job: number): void {
  if (!areLinesTagged) return
  const now = process.uptime()
  const named = now - lastJobBegan < BURST_PACE ? 0 : job
  lastJobBegan = now
  if (named === namedJob) return
  namedJob = named
  const { BORDER, tagLines } = require('../record/line-tags.js') as typeof Tagging
  const line = tagLines(Buffer.from(`${named}\n`), BORDER)
  try {
    for (const descriptor of [1, 2]) writeSync(descriptor, line)
  } catch {
    // A job has closed the pipe, or it is full. The agent's guess then has to do.
  }
  // The time that the writes took must not end a burst.
  lastJobBegan = process.uptime()
}

function linesOf({ id }: Execution, text: Buffer): Buffer {
  if (!areLinesTagged) return text
  return (require('../record/line-tags.js') as typeof Tagging).tagLines(text, id)
}

function holdPartialLines(stream: NodeJS.WriteStream): void {
  // A job that prints faster than its mission reads must wait, not fill its memory.
  const { _handle: handle } = stream as { _handle?: { setBlocking?(blocking: boolean): void } }
  handle?.setBlocking?.(true)
  const write = stream.write.bind(stream)
  stream.write = (
    chunk: string | Uint8Array,
    encoding?: BufferEncoding | Callback,
    done?: Callback,
  ): boolean => {
    if (typeof encoding === 'function') [encoding, done] = [undefined, encoding]
    const execution = currentExecution()
    const held = execution?.partialLines?.get(stream)
    const isWhole =
      !areLinesTagged && typeof chunk === 'string' && chunk.endsWith('\n') && !held?.length
    if (!execution || execution.ended || isWhole || exiting) return write(chunk, encoding, done)
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk
    const text = Buffer.concat(held ? [held, bytes] : [bytes])
    const lines = text.lastIndexOf(NEWLINE) + 1
    const end = text.length - lines > LONGEST_HELD ? text.length : lines
    ;(execution.partialLines ??= new Map()).set(stream, text.subarray(end))
    holders.add(execution)
    return write(linesOf(execution, text.subarray(0, end)), done)
  }
}

/** A job may end the stream, as `pipeline` does, but the next job needs it as new. */
function surviveEnd(stream: NodeJS.WriteStream): void {
  stream._final = (done) => done()
  // Node revives its standard streams, except for this mark, which would hang a second `end`.
  stream.on('close', () => {
    const { _writableState: state } = stream as { _writableState?: object }
    if (state) Reflect.set(state, 'closeEmitted', false)
  })
}

/** Prepares stdout and stderr on their first use, since making them takes milliseconds. */
export function keepLinesWhole(): void {
  process.on('exit', () => {
    exiting = true
    for (const execution of holders) finishLines(execution)
  })
  for (const name of ['stdout', 'stderr'] as const) {
    const original = Object.getOwnPropertyDescriptor(process, name)!
    const get = (): NodeJS.WriteStream => {
      Object.defineProperty(process, name, original)
      holdPartialLines(process[name])
      surviveEnd(process[name])
      return process[name]
    }
    Object.defineProperty(process, name, { ...original, get })
  }
}

/** Ends the lines that a job has left unfinished. */
export function finishLines(execution: Execution): void {
  const { partialLines } = execution
  if (partialLines === undefined) return
  holders.delete(execution)
  for (const [stream, held] of partialLines) {
    if (held.length > 0) stream.write(linesOf(execution, Buffer.concat([held, Buffer.of(NEWLINE)])))
  }
}

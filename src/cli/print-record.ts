// A record as text for a terminal.
import type { ErrorNote } from '../jobs/record/format.js'
import type { Attempt, RecordedJob, RecordedRun } from '../jobs/record/recorded-run.js'
import { type RequestSummary, waitingTime } from '../jobs/record/summary.js'
import { printClock } from '../jobs/resources/print.js'
import { printable } from './log.js'

const LONGEST_CELL = 60
const LONGEST_ERROR = 300
const NONE = '-'

function time(ms: number | undefined): string {
  if (ms === undefined) return NONE
  if (ms < 1000) return `${Math.round(ms)}ms`
  return ms < 60_000 ? `${(ms / 1000).toFixed(1)}s` : printClock(Math.round(ms / 1000) * 1000)
}

/** In the units of `Memory`, so that the two can be compared. */
function memory(bytes: number | undefined): string {
  if (!bytes) return NONE
  if (bytes < 2 ** 30) return `${Math.ceil(bytes / 2 ** 20)}MB`
  return `${Number((bytes / 2 ** 30).toFixed(1))}GB`
}

/** What differs between two commands is mostly at their ends, so the middle goes. */
function oneLine(text: string, length: number): string {
  const line = printable(text.trim().replace(/\s*\n\s*/g, ' '))
  return line.length > length
    ? `${line.slice(0, length / 3)}…${line.slice((-2 * length) / 3)}`
    : line
}

function table(rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => oneLine(`${cell}`, LONGEST_CELL)))
  const widths = cells[0]!.map((_, at) =>
    cells.reduce((most, row) => Math.max(most, row[at]!.length), 0),
  )
  return cells.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at]!))
      .join('  ')
      .trimEnd(),
  )
}

export function describeRun({ number, header, state, lastAt }: RecordedRun): string {
  if (header === undefined) return `Run ${number} has written nothing.`
  const lasted = time(lastAt - header.at)
  const fate = {
    running: 'is running',
    ended: `ended after ${lasted}`,
    killed: `died after ${lasted}`,
    silent: `has been silent since ${new Date(lastAt).toISOString()}, and may have died`,
  }[state]
  const began = new Date(header.at).toISOString()
  return printable(
    `Run ${number}, ${header.name} on ${header.host}, began at ${began} and ${fate}.`,
  )
}

function describeError({ name, message }: ErrorNote): string {
  return oneLine(`${name}: ${message}`, LONGEST_ERROR)
}

export function describeAttempt(
  { worker, request, usage, error }: Attempt,
  number: number,
): string {
  const used = usage ? `, used ${time(usage.wall)} and ${memory(usage.peakMemory)}` : ''
  const what = printable(`attempt ${number} on ${worker} with ${request.resources}${used}`)
  return error ? `${what}: ${describeError(error)}` : what
}

function rowOf(job: RecordedJob): (string | number)[] {
  const { worker = NONE, usage, began } = job.attempts.at(-1) ?? {}
  const soFar = job.state === 'running' && began ? Math.max(0, Date.now() - began) : undefined
  return [
    job.id,
    job.request.name,
    job.cached ? 'cached' : job.state,
    job.attempts.length,
    worker,
    job.cached ? NONE : time(waitingTime(job, Date.now())),
    time(usage?.wall ?? soFar),
    time(usage?.cpu),
    memory(usage?.peakMemory),
    job.args,
  ]
}

/** Each job's row, and under it what went wrong. */
export function jobLines(jobs: readonly RecordedJob[]): string[] {
  const head = 'ID NAME STATE TRIES WORKER WAITED WALL CPU MEMORY ARGUMENTS'.split(' ')
  const [title, ...rows] = table([head, ...jobs.map(rowOf)])
  const lines = jobs.flatMap(({ attempts, error, state }, at) => {
    const earlier = state === 'queued' ? attempts : attempts.slice(0, -1)
    const notes = earlier.map((attempt, index) => describeAttempt(attempt, index + 1))
    if (error && state === 'failed') notes.push(describeError(error))
    return [rows[at]!, ...notes.map((note) => `    ${note}`)]
  })
  return [title!, ...lines]
}

function counts(row: RequestSummary): string {
  const { done, cached, failed, retried, cancelled, running, queued } = row
  return Object.entries({
    done: done - cached,
    cached,
    failed,
    retried,
    cancelled,
    running,
    queued,
  })
    .flatMap(([state, count]) => (count > 0 ? [`${count} ${state}`] : []))
    .join(', ')
}

export function summaryLines(rows: readonly RequestSummary[]): string[] {
  return table([
    ['FUNCTION', 'JOBS', 'CORES USED/ASKED', 'PEAK MEMORY/ASKED', 'LONGEST/LIMIT'],
    ...rows.map((row) => {
      const { used } = row
      const cores = used?.wall ? (used.cpu / used.wall).toFixed(2) : NONE
      return [
        row.name,
        counts(row),
        `${cores} / ${row.cores || NONE}`,
        `${memory(used?.peakMemory)} / ${memory(row.memory)}`,
        `${time(used?.longest)} / ${time(row.timeLimit)}`,
      ]
    }),
  ])
}

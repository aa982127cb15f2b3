// What each function asked for, beside what it used.
import type { Request } from './format.js'
import type { JobState, RecordedJob, RecordedRun } from './recorded-run.js'

/** The jobs of one function with one set of resources. Milliseconds and bytes. */
export interface RequestSummary extends Request, Record<JobState, number> {
  /** How many of `done` came from the cache. */
  cached: number
  /** The attempts that failed and were followed by another. */
  retried: number
  /** How many jobs are only counted, and not listed. */
  summed: number
  /** Of the attempts that were measured, or null if none was. */
  used: { attempts: number; wall: number; cpu: number; longest: number; peakMemory: number } | null
}

export function summarize(runs: readonly RecordedRun[]): RequestSummary[] {
  const rows = new Map<string, RequestSummary>()
  const rowOf = ({ name, resources, cores, memory, timeLimit }: Request): RequestSummary => {
    const key = `${name}\0${resources}`
    let row = rows.get(key)
    if (row === undefined) {
      const states = { queued: 0, running: 0, done: 0, failed: 0, cancelled: 0 }
      const others = { cached: 0, retried: 0, summed: 0, used: null }
      rows.set(key, (row = { name, resources, cores, memory, timeLimit, ...states, ...others }))
    }
    return row
  }
  for (const run of runs) {
    for (const job of run.jobs.values()) {
      for (const [index, { request, usage, error }] of job.attempts.entries()) {
        const row = rowOf(request)
        if (error && (index < job.attempts.length - 1 || job.state === 'queued')) row.retried++
        if (!usage) continue
        const used = (row.used ??= { attempts: 0, wall: 0, cpu: 0, longest: 0, peakMemory: 0 })
        used.attempts++
        used.wall += usage.wall
        used.cpu += usage.cpu
        used.longest = Math.max(used.longest, usage.wall)
        used.peakMemory = Math.max(used.peakMemory, usage.peakMemory)
      }
      const row = rowOf(job.request)
      row[job.state]++
      if (job.cached) row.cached++
    }
    for (const [request, { queued, done, cached, cancelled }] of run.sums) {
      const row = rowOf(request)
      row.queued += queued
      row.done += done + cached
      row.cached += cached
      row.cancelled += cancelled
      row.summed += queued + done + cached + cancelled
    }
  }
  return [...rows.values()]
}

/** Milliseconds from the call to the first start, or to `present` while the job still waits. */
export function waitingTime(
  { attempts: [first], queued, ended }: RecordedJob,
  present: number,
): number {
  return Math.max(0, (first?.began ?? first?.ended ?? ended ?? present) - queued)
}

/** In the order of their calls. */
export function jobsOf(runs: readonly RecordedRun[]): RecordedJob[] {
  return runs.flatMap(({ jobs }) => [...jobs.values()].sort((a, b) => a.number - b.number))
}

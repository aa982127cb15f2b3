// When the allocation of the process that reads this ends.
import { rethrowIfCancelled } from '../tasks/index.js'
import { messageOf } from './errors.js'
import { positive } from './grant.js'
import { walltimeMargin } from './offer.js'
import { commandRunner } from './systems/command.js'
import { pbsJobTimes } from './systems/pbs.js'
import { slurmJobTimes } from './systems/slurm.js'

type Env = NodeJS.ProcessEnv

/** When an allocation ends. Times are milliseconds since the epoch. */
export interface Deadline {
  /** When the batch system stops the job, or `Infinity`. */
  end: number
  /** When the worker should be done: `end` less the margin. */
  leaveBy: number
  /** Why the batch system could not be asked, for the worker's log. */
  warning?: string
}

interface Span {
  end: number
  /** In seconds. */
  length: number
}

async function askSystem(env: Env, now: number): Promise<Span | undefined> {
  const end = positive(env.SLURM_JOB_END_TIME)
  if (end) {
    const start = positive(env.SLURM_JOB_START_TIME) ?? now / 1000
    return { end: end * 1000, length: end - start }
  }
  if (env.SLURM_JOB_ID) {
    const ask = commandRunner({ ...env, SLURM_TIME_FORMAT: '%s' }, undefined, 20)
    return slurmJobTimes(ask, env.SLURM_JOB_ID)
  }
  if (!env.PBS_JOBID) return undefined
  const times = await pbsJobTimes(commandRunner(env, undefined, 20), env.PBS_JOBID)
  return times && { end: now + times.left * 1000, length: times.length }
}

/** The allocation as the script saw it begin, which needs no answer from the batch system. */
function scriptSpan(env: Env, now: number): Span | undefined {
  const length = positive(env.GRAIN_JOB_WALLTIME) ?? positive(env.PBS_WALLTIME)
  const start = positive(env.GRAIN_JOB_START) ?? now / 1000
  return length ? { end: (start + length) * 1000, length } : undefined
}

/**
 * When this process's allocation really ends. A site may grant less time than was asked for, and
 * set-up spends some, so the batch system is asked. If it fails, the script's own record serves.
 */
export async function readDeadline(env: Env = process.env, now = Date.now()): Promise<Deadline> {
  const spans = [scriptSpan(env, now)]
  let warning: string | undefined
  try {
    spans.push(await askSystem(env, now))
  } catch (error) {
    rethrowIfCancelled(error)
    warning = `Cannot ask the batch system when this job ends: ${messageOf(error)}`
  }
  const [first] = spans.filter((span) => span !== undefined).toSorted((a, b) => a.end - b.end)
  const end = first?.end ?? Infinity
  const leaveBy = end - walltimeMargin(first?.length ?? 0) * 1000
  return warning ? { end, leaveBy, warning } : { end, leaveBy }
}

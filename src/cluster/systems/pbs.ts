import { parseWalltime } from '../config/spellings.js'
import { sequenceOf } from './answer.js'
import { refusal, type Answer, type Ask } from './command.js'
import type { BatchStatus, JobControl } from './types.js'

const GONE =
  /Unknown Job Id|Job has finished|invalid state for job|nonexistent job|Invalid job id|already complet/i

/** The exit statuses for an unknown job and a finished one. */
const GONE_STATUSES = [153, 35]

/** Whether a command failed for any reason but that some of its jobs are gone. */
function failed({ exitCode, stderr }: Answer): boolean {
  if (exitCode === 0) return false
  const complaints = stderr.split('\n').filter((line) => line.trim())
  if (complaints.length === 0) return !GONE_STATUSES.includes(exitCode)
  return !complaints.every((line) => GONE.test(line))
}

type Attributes = Map<string, string>

/** The attributes of each job that `qstat -f` knows, by its sequence number. */
async function describe(ask: Ask, ids: string[]): Promise<Map<string, Attributes>> {
  const answer = await ask('qstat', ['-f', ...ids])
  if (failed(answer)) throw refusal('qstat', answer)
  const jobs = new Map<string, Attributes>()
  for (const block of answer.stdout.split(/^Job Id:\s*/m).slice(1)) {
    const pairs = [...block.matchAll(/^\s+([\w.]+) = (.*)$/gm)]
    jobs.set(sequenceOf(block), new Map(pairs.map(([, key = '', text = '']) => [key, text.trim()])))
  }
  return jobs
}

function statusOf(job: Attributes | undefined): BatchStatus {
  if (!job) return { state: 'ended' }
  const state = job.get('job_state') ?? ''
  if (/^[CFX]$/.test(state)) {
    const exit = job.get('exit_status') ?? job.get('Exit_status')
    return exit ? { state: 'ended', detail: `exit status ${exit}` } : { state: 'ended' }
  }
  // PBS delivers the log while a job is in state E, so that job is not over yet.
  if (/^[REB]$/.test(state)) return { state: 'running' }
  return { state: 'pending', detail: job.get('comment') ?? state }
}

export function pbsControl(ask: Ask): JobControl {
  return {
    async status(jobs) {
      if (jobs.length === 0) return []
      const ids = jobs.map((job) => job.id)
      const listed = await describe(ask, ids)
      return ids.map((id) => statusOf(listed.get(sequenceOf(id))))
    },

    async cancel(jobs) {
      if (jobs.length === 0) return
      const ids = jobs.map((job) => job.id)
      const answer = await ask('qdel', ids)
      if (failed(answer)) throw refusal('qdel', answer)
    },
  }
}

/** A running job's length and what is left of it, in seconds. */
export async function pbsJobTimes(
  ask: Ask,
  id: string,
): Promise<{ left: number; length: number } | undefined> {
  const job = (await describe(ask, [id])).get(sequenceOf(id))
  const seconds = (key: string): number | undefined => parseWalltime(job?.get(key) ?? '', 1)
  const length = seconds('Resource_List.walltime')
  if (!length) return undefined
  const left = seconds('Walltime.Remaining') ?? length - (seconds('resources_used.walltime') ?? 0)
  return { left, length }
}

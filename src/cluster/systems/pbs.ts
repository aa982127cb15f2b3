import { parseGigabytes, parseWalltime } from '../config/spellings.js'
import { parseSubmitAnswer, sequenceOf } from './answer.js'
import { refusal, type Answer, type Ask } from './command.js'
import type { BatchJob, BatchStatus, JobControl } from './types.js'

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
    // A long value goes on in lines that begin with a tab.
    const pairs = [...block.replace(/\n\t(?![\w.]+ = )/g, '').matchAll(/^\s+([\w.]+) = (.*)$/gm)]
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
  const detail = job.get('comment') ?? (state === 'H' ? 'held' : state)
  // A job that waits for another is held too, and is released when that one ends.
  const isStuck = /Can Never Run/i.test(detail) || (state === 'H' && !job.has('depend'))
  return { state: 'pending', detail, ...(isStuck && { stuck: true }) }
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

    async find(jobs) {
      const found: BatchJob[] = []
      for (const { name, logFile } of jobs) {
        const answer = await ask('qselect', ['-N', name])
        if (answer.exitCode !== 0) throw refusal('qselect', answer)
        const job = parseSubmitAnswer(answer.stdout)
        if (job) found.push({ ...job, name, logFile })
      }
      return found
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

/** The GB that a running job has on each of its nodes. No variable of PBS tells that. */
export async function pbsJobMemory(ask: Ask, id: string): Promise<number | undefined> {
  const job = (await describe(ask, [id])).get(sequenceOf(id))
  const size = job?.get('Resource_List.mem') ?? ''
  const total = /^\d+b?$/i.test(size) ? parseInt(size) / 2 ** 30 : parseGigabytes(size)
  return total ? total / (Number(job?.get('Resource_List.nodect')) || 1) : undefined
}

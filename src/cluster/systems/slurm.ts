import { parseSeconds } from '../config/spellings.js'
import { refusal, type Ask } from './command.js'
import type { BatchJob, BatchStatus, JobControl } from './types.js'

const ENDED =
  /^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)/
const RUNNING = /^(RUNNING|COMPLETING|SIGNALING|STAGE_OUT)$/
const FORGOTTEN = /Invalid job id specified|already completing or completed/

function statusOf(state: string, reason: string): BatchStatus {
  const why = reason === 'None' ? '' : reason
  if (ENDED.test(state)) return { state: 'ended', detail: why ? `${state}, ${why}` : state }
  return RUNNING.test(state) ? { state: 'running' } : { state: 'pending', detail: why || state }
}

/** Each cluster's ids, with the options that address that cluster. */
function byCluster(jobs: readonly BatchJob[]): { cluster?: string; ids: string[]; to: string[] }[] {
  return [...new Set(jobs.map((job) => job.cluster))].map((cluster) => ({
    cluster,
    ids: jobs.filter((job) => job.cluster === cluster).map((job) => job.id),
    to: cluster ? ['-M', cluster] : [],
  }))
}

export function slurmControl(ask: Ask): JobControl {
  return {
    async status(jobs) {
      const listed = new Map<string, BatchStatus>()
      for (const { cluster, ids, to } of byCluster(jobs)) {
        const query = ['-h', '-t', 'all', '-o', '%i|%T|%r', '-j', ids.join(',')]
        const answer = await ask('squeue', [...to, ...query])
        if (answer.exitCode !== 0 && !FORGOTTEN.test(answer.stderr)) throw refusal('squeue', answer)
        const rows = answer.stdout.matchAll(/^\s*(\d+)[^|\n]*\|(\w+)\|(.*)$/gm)
        for (const [, id, state = '', reason = ''] of rows) {
          listed.set(`${id};${cluster}`, statusOf(state, reason.trim()))
        }
      }
      return jobs.map(({ id, cluster }) => listed.get(`${id};${cluster}`) ?? { state: 'ended' })
    },

    async cancel(jobs) {
      for (const { ids, to } of byCluster(jobs)) {
        const answer = await ask('scancel', [...to, ...ids])
        if (answer.exitCode !== 0 && !FORGOTTEN.test(answer.stderr))
          throw refusal('scancel', answer)
      }
    },
  }
}

/**
 * A running job's end, in milliseconds since the epoch, and its length in seconds.
 * `ask` must run with `SLURM_TIME_FORMAT=%s`.
 */
export async function slurmJobTimes(
  ask: Ask,
  id: string,
): Promise<{ end: number; length: number } | undefined> {
  const answer = await ask('squeue', ['-h', '-j', id, '-o', '%e|%l'])
  if (answer.exitCode !== 0) throw refusal('squeue', answer)
  const [, end, limit = ''] = /^(\d+)\|(\S+)/m.exec(answer.stdout) ?? []
  const length = parseSeconds(limit)
  return length && Number.isFinite(length) ? { end: Number(end) * 1000, length } : undefined
}

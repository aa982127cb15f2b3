import { parseGigabytes, parseSeconds } from '../config/spellings.js'
import { expandSlurmLog } from '../script/log-path.js'
import { refusal, type Ask } from './command.js'
import { excludeOption } from './slurm-options.js'
import type { BatchJob, BatchStatus, JobControl } from './types.js'

const ENDED =
  /^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)/
const RUNNING = /^(RUNNING|COMPLETING|SIGNALING|STAGE_OUT)$/
const FORGOTTEN = /Invalid job id specified|already completing or completed/

/** The reasons for which a job waits until somebody changes or releases it. */
const STUCK = new RegExp(
  [
    '^Partition(Config|TimeLimit|NodeLimit)$',
    '^(BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit)$',
    '^(Invalid(Account|QOS)|(Account|QOS)NotAllowed)$',
    '^(QOS|Assoc)(Max\\w*Per(Job|Node)|Min)',
    '^Job(Held|Hold)|requeued.*held',
  ].join('|'),
)

function statusOf(state: string, reason: string, nodes: string): BatchStatus {
  const why = reason === 'None' ? '' : reason
  if (ENDED.test(state)) {
    const detail = why ? `${state}, ${why}` : state
    return { state: 'ended', detail, ...(/^[\w.-]+$/.test(nodes) && { node: nodes }) }
  }
  if (RUNNING.test(state)) return { state: 'running' }
  return { state: 'pending', detail: why || state, ...(STUCK.test(why) && { stuck: true }) }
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
        const query = ['-h', '-t', 'all', '-o', '%i|%T|%r|%N', '-j', ids.join(',')]
        const answer = await ask('squeue', [...to, ...query])
        if (answer.exitCode !== 0 && !FORGOTTEN.test(answer.stderr)) throw refusal('squeue', answer)
        const rows = answer.stdout.matchAll(/^\s*(\d+)[^|\n]*\|(\w+)\|([^|\n]*)\|?(.*)$/gm)
        for (const [, id, state = '', reason = '', nodes = ''] of rows) {
          listed.set(`${id};${cluster}`, statusOf(state, reason.trim(), nodes.trim()))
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

    async find(jobs) {
      const user = String(process.getuid?.())
      const answer = await ask('squeue', ['-h', '-t', 'all', '-u', user, '-o', '%i|%j'])
      if (answer.exitCode !== 0) throw refusal('squeue', answer)
      const rows = [...answer.stdout.matchAll(/^\s*(\d+)\|(.*)$/gm)]
      const ids = new Map(rows.map(([, id, name]) => [name, id]))
      return jobs.flatMap(({ name, logFile }) => {
        const id = ids.get(name)
        return id ? [{ id, name, logFile: logFile && expandSlurmLog(logFile, id, name) }] : []
      })
    },

    avoiding: excludeOption,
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

/** The GB that a job has on each of its nodes, or for each of its CPUs. */
export async function slurmJobMemory(
  ask: Ask,
  id: string,
): Promise<{ size: number; isPerCpu: boolean } | undefined> {
  // `squeue` prints the amount too, but not which of the two it is.
  const answer = await ask('scontrol', ['show', 'job', id])
  if (answer.exitCode !== 0) throw refusal('scontrol', answer)
  const [, per, text = ''] =
    /^ +MinCPUsNode=\S+ MinMemory(Node|CPU)=(\S+)/m.exec(answer.stdout) ?? []
  const size = parseGigabytes(text)
  return size ? { size, isPerCpu: per === 'CPU' } : undefined
}

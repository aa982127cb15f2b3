// How the commands note and look up the batch jobs of `grain up`.
import { hostname } from 'node:os'
import { ManualJobs } from '../cluster/autoscale/manual-jobs.js'
import { manualRecordFor } from '../cluster/autoscale/manual-record.js'
import { stuckWarnings } from '../cluster/autoscale/waiting.js'
import type { Config, WorkerConfig } from '../cluster/config/types.js'
import type { BatchReport } from '../cluster/control.js'
import { messageOf } from '../cluster/errors.js'
import { batchSystem, systemKeyOf } from '../cluster/systems/select.js'
import type { BatchJob } from '../cluster/systems/types.js'
import { printable } from './log.js'

/** Leaves a job for the scheduler at `address` to follow. The worker does not depend on that. */
export function noteBatchJob(address: string, kind: WorkerConfig, job: BatchJob): void {
  const host = kind.system === 'local' ? hostname() : undefined
  try {
    const system = systemKeyOf(kind)
    manualRecordFor(address).save({ kind: kind.kind, system, host, job, hasConnected: false })
  } catch (error) {
    const why = printable(messageOf(error))
    console.error(`grain: cannot note job ${job.id}, so \`grain ls\` will not show it: ${why}`)
  }
}

/** Asks the batch system itself, for when there is no scheduler to do so. It changes no record. */
export async function lookUpBatchJobs(config: Config): Promise<BatchReport> {
  const kinds = new Map(config.kinds.map((kind) => [systemKeyOf(kind), kind]))
  const jobs = new ManualJobs(manualRecordFor(config.head.listen))
  const warnings: string[] = []
  jobs.read([...kinds.keys()])
  for (const [key, kind] of kinds) {
    const members = jobs.unseenIn(key)
    try {
      const statuses = await batchSystem(kind).status(members.map(({ job }) => job))
      members.forEach((member, index) => member.noteStatus(statuses[index]!))
    } catch (error) {
      warnings.push(`Cannot ask about the batch jobs. ${messageOf(error)}`)
    }
  }
  const death = await jobs.buryDead()
  warnings.push(...stuckWarnings(jobs.awaited).map(([, text]) => text), ...(death ? [death] : []))
  return { batchJobs: jobs.awaited, warnings }
}

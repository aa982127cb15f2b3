import { currentTime, rethrowIfCancelled } from '../../tasks/index.js'
import type { ScaleLimits } from '../config/types.js'
import { messageOf } from '../errors.js'
import { logTail } from '../systems/log.js'
import type { BatchJob, BatchStatus } from '../systems/types.js'
import { Backoff } from './backoff.js'
import { offeredSeconds } from './demand.js'
import type { FleetMemory, KindStatus, PresentWorker, ScalableKind, ScaleEvent } from './types.js'

/** How long a worker has to stay before it counts as a success. */
const PROVEN_AFTER = 60_000
/** How long a job may run, set-up included, without its worker connecting. */
const JOIN_WITHIN = 20 * 60_000
/** How long a worker that lost its connection has to dial again. */
const REJOIN_WITHIN = 60_000
/** How long a worker may idle beside a queue before we conclude that the jobs do not fit it. */
const UNFIT_AFTER = 15_000
/** The most submissions in one step, so that a large swarm does not keep us from all else. */
const BURST = 20

/** A batch job that we submitted, and what we have seen of its worker. */
interface Member {
  job: BatchJob
  round: number
  status: BatchStatus
  runningSince?: number
  joinedAt?: number
  lastSeen?: number
  hasWorked?: boolean
  isProven?: boolean
  isLeaving?: boolean
}

export interface FleetHooks {
  drain(name: string): void | Promise<void>
  report(event: ScaleEvent): void
  /** A batch job was submitted, and must not be forgotten. */
  remember(): void
}

/** The workers of one kind: follows their batch jobs, and brings their number to a target. */
export class Fleet {
  kind: ScalableKind
  /** What replaces the kind's own limits. */
  scaled: FleetMemory['scaled']
  readonly #hooks: FleetHooks
  readonly #members = new Map<string, Member>()
  readonly #deaths = new Backoff()
  readonly #refusals = new Backoff()
  /** This kind's workers that are not draining, also those that someone else submitted. */
  #present: PresentWorker[] = []
  #idleSince = new Map<string, number>()
  #demandSince: number | undefined
  #surplusSince: number | undefined
  #stopped: string | undefined

  constructor(kind: ScalableKind, hooks: FleetHooks) {
    this.kind = kind
    this.#hooks = hooks
  }

  get limits(): ScaleLimits {
    return { ...this.kind.limits, ...this.scaled }
  }

  get memory(): FleetMemory {
    const jobs = [...this.#members.values()].map(({ job }) => job)
    return { kind: this.kind.name, system: this.kind.systemKey, jobs, scaled: this.scaled }
  }

  /** Takes over from a dead predecessor. What became of its jobs meanwhile is no failure of ours. */
  inherit({ jobs, scaled }: FleetMemory): void {
    this.scaled ??= scaled
    for (const job of jobs) {
      this.#members.set(job.name, { job, round: -1, status: { state: 'pending' }, isProven: true })
    }
  }

  /** The jobs whose workers are not connected: only the batch system knows how they are. */
  get unseen(): BatchJob[] {
    return this.#absent().map((member) => member.job)
  }

  get status(): KindStatus {
    const counts = { present: this.#present.length, pending: this.#absent().length }
    return { kind: this.kind.name, ...this.limits, ...counts, stopped: this.#stopped }
  }

  /** Forgets all failures, so that submission starts again. */
  resume(): void {
    this.#stopped = undefined
    this.#deaths.reset()
    this.#refusals.reset()
  }

  noteStatus(job: BatchJob, status: BatchStatus): void {
    const member = this.#members.get(job.name)
    if (!member) return
    member.status = status
    member.runningSince =
      status.state === 'running' ? (member.runningSince ?? currentTime()) : undefined
  }

  noteWorkers(workers: readonly PresentWorker[]): void {
    const now = currentTime()
    const provenAfter = Math.min(PROVEN_AFTER, (offeredSeconds(this.kind.offer) * 1000) / 2)
    const connected = new Map(workers.map((worker) => [worker.name, worker]))
    for (const [name, member] of this.#members) {
      const worker = connected.get(name)
      if (!worker) {
        if (member.isLeaving) this.#members.delete(name)
        continue
      }
      member.joinedAt ??= now
      member.lastSeen = now
      member.hasWorked ||= !worker.idle
      member.isLeaving ||= worker.draining
      if (!member.isProven && !member.isLeaving && now - member.joinedAt >= provenAfter) {
        member.isProven = true
        if (this.#deaths.probing) this.resume()
      }
    }
    this.#present = workers.filter(({ name, kind, draining }) => {
      const member = this.#members.get(name)
      return member ? !member.isLeaving : kind === this.kind.name && !draining
    })
    const idle = this.#present.filter((worker) => worker.idle)
    this.#idleSince = new Map(idle.map(({ name }) => [name, this.#idleSince.get(name) ?? now]))
  }

  /** Acts on what was noted. `demand` is how many more workers the queue would fill. */
  async step(demand: number): Promise<void> {
    await this.#buryDead()
    this.#demandSince = demand > 0 ? (this.#demandSince ?? currentTime()) : undefined
    const unfit = await this.#replaceUnfit()
    const { minimum, maximum } = this.limits
    const busy = this.#present.filter((worker) => !worker.idle).length
    const target = Math.min(maximum, Math.max(minimum, busy + demand))
    const surplus = this.#present.length - unfit + this.#absent().length - target
    this.#surplusSince = surplus > 0 ? (this.#surplusSince ?? currentTime()) : undefined
    if (surplus < 0) await this.#grow(-surplus)
    if (surplus > 0) await this.#shrink(surplus)
  }

  /** Cancels the jobs whose workers are not connected, which would start with nobody to serve. */
  async withdraw(): Promise<void> {
    await this.#cancel(this.#absent())
  }

  #absent(): Member[] {
    const present = new Set(this.#present.map((worker) => worker.name))
    return [...this.#members.values()].filter((m) => !m.isLeaving && !present.has(m.job.name))
  }

  #report(type: ScaleEvent['type'], message: string, job?: BatchJob): void {
    this.#hooks.report({ type, message, kind: this.kind.name, job })
  }

  /** What became of an absent worker, once it is clear that it will not come. */
  #fateOf({ status, lastSeen, runningSince }: Member): string | undefined {
    const now = currentTime()
    if (status.state === 'ended') {
      const when = lastSeen === undefined ? 'before it connected' : 'soon after it connected'
      return `ended ${when}${status.detail ? ` (${status.detail})` : ''}`
    }
    if (lastSeen !== undefined) {
      return now - lastSeen >= REJOIN_WITHIN ? 'was lost soon after it connected' : undefined
    }
    const isLate = runningSince !== undefined && now - runningSince >= JOIN_WITHIN
    return isLate ? `ran for ${JOIN_WITHIN / 60_000} minutes without connecting` : undefined
  }

  async #buryDead(): Promise<void> {
    const stuck: Member[] = []
    for (const member of this.#absent()) {
      const fate = this.#fateOf(member)
      if (!fate) continue
      this.#members.delete(member.job.name)
      if (member.status.state !== 'ended') stuck.push(member)
      if (!member.isProven) await this.#noteDeath(member, fate)
    }
    await this.#cancel(stuck)
  }

  async #noteDeath({ job, round }: Member, fate: string): Promise<void> {
    const message =
      `Worker ${job.name} (batch job ${job.id}) ${fate}. ` +
      `Its log${job.logFile ? `, ${job.logFile},` : ''} ends:\n${await logTail(job.logFile)}`
    this.#report('failed', message, job)
    this.#deaths.fail(round, currentTime())
    if (this.#deaths.exhausted) this.#stop(this.#deaths, message, job)
  }

  #stop({ failures }: Backoff, lastFailure: string, job?: BatchJob): void {
    if (this.#stopped) return
    this.#stopped =
      `Stopped submitting workers of kind ${this.kind.name} after ${failures} failures in a row. ` +
      `Fix the cause, then run \`grain scale\`. The last one:\n${lastFailure}`
    this.#report('stopped', this.#stopped, job)
  }

  #idleFor(name: string): number {
    return currentTime() - (this.#idleSince.get(name) ?? Infinity)
  }

  /**
   * A worker that idles while its kind's jobs wait has too little time left for them. Ours make
   * way for new ones. Gives the number of other people's, which stay but do not count.
   */
  async #replaceUnfit(): Promise<number> {
    if (currentTime() - (this.#demandSince ?? Infinity) < UNFIT_AFTER) return 0
    const unfit = this.#present.filter(({ name }) => this.#idleFor(name) >= UNFIT_AFTER)
    const ours = unfit.flatMap(({ name }) => this.#members.get(name) ?? [])
    for (const member of ours) {
      await this.#retire(member, 'the waiting jobs do not fit it')
      // If even a new worker cannot take them, replacing it would go on for ever.
      if (!member.hasWorked && !member.isProven) {
        await this.#noteDeath(member, 'was given too little time or room for the waiting jobs')
      }
    }
    return unfit.length - ours.length
  }

  async #grow(missing: number): Promise<void> {
    const now = currentTime()
    if (this.#stopped || this.#deaths.isPaused(now) || this.#refusals.isPaused(now)) return
    const onTrial = [...this.#members.values()].some(
      (member) => member.round === this.#deaths.round && !member.isProven && !member.isLeaving,
    )
    const allowed = this.#deaths.probing ? Number(!onTrial) : BURST
    for (let left = Math.min(missing, allowed); left > 0; left--) {
      if (!(await this.#submit())) return
    }
  }

  async #submit(): Promise<boolean> {
    let job: BatchJob
    try {
      job = await this.kind.system.submit(this.kind.script())
    } catch (error) {
      rethrowIfCancelled(error)
      this.#report('failed', messageOf(error))
      this.#refusals.fail(this.#refusals.round, currentTime())
      // With jobs of ours in the system, this is likely a site's limit on them, which will pass.
      if (this.#refusals.exhausted && this.#members.size === 0) {
        this.#stop(this.#refusals, messageOf(error))
      }
      return false
    }
    this.#refusals.reset()
    this.#members.set(job.name, { job, round: this.#deaths.round, status: { state: 'pending' } })
    this.#hooks.remember()
    this.#report('submitted', `Submitted worker ${job.name} as batch job ${job.id}.`, job)
    return true
  }

  async #shrink(surplus: number): Promise<void> {
    const { maximum, idle } = this.limits
    // A place in the batch queue is worth keeping through a short lull between two waves of jobs.
    const isOverdue = currentTime() - (this.#surplusSince ?? currentTime()) >= idle
    const total = this.#present.length + this.#absent().length
    const queued = this.#absent().toReversed()
    const withdrawn = queued.slice(
      0,
      Math.min(surplus, isOverdue ? surplus : Math.max(0, total - maximum)),
    )
    await this.#cancel(withdrawn)

    let spare = surplus - Math.min(surplus, queued.length)
    const idlestFirst = this.#present.toSorted((a, b) => Number(b.idle) - Number(a.idle))
    for (const { name } of idlestFirst) {
      const member = this.#members.get(name)
      const isExcess = this.#present.length > maximum
      if (!member || spare === 0 || !(isExcess || this.#idleFor(name) >= idle)) continue
      spare -= 1
      await this.#retire(member, isExcess ? `the maximum is ${maximum}` : 'it has nothing to do')
    }
  }

  async #retire(member: Member, reason: string): Promise<void> {
    const { job } = member
    member.isLeaving = true
    this.#present = this.#present.filter(({ name }) => name !== job.name)
    this.#report('retired', `Draining worker ${job.name}: ${reason}.`, job)
    await this.#hooks.drain(job.name)
  }

  async #cancel(members: Member[]): Promise<void> {
    if (members.length === 0) return
    const jobs = members.map((member) => member.job)
    const ids = jobs.map((job) => job.id).join(', ')
    try {
      await this.kind.system.cancel(jobs)
      this.#report('retired', `Cancelled batch jobs ${ids}.`)
    } catch (error) {
      rethrowIfCancelled(error)
      this.#report('warning', `Batch jobs ${ids} are no longer needed. ${messageOf(error)}`)
    }
    for (const { name } of jobs) this.#members.delete(name)
  }
}

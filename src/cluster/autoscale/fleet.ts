import { currentTime, rethrowIfCancelled } from '../../tasks/index.js'
import type { ScaleLimits } from '../config/types.js'
import { messageOf } from '../errors.js'
import type { BatchJob } from '../systems/types.js'
import { Backoff } from './backoff.js'
import { offeredSeconds } from './demand.js'
import { Grants } from './grants.js'
import { Member } from './member.js'
import { Submitter } from './submitter.js'
import type * as T from './types.js'

/** How long a worker has to stay before it counts as a success. */
const PROVEN_AFTER = 60_000
/** How long a worker may idle beside a queue before we conclude that the jobs do not fit it. */
const UNFIT_AFTER = 15_000
/** The most submissions in one step, so that a large swarm does not keep us from all else. */
const BURST = 20
/** How many new workers may die under their jobs, with no job succeeding, before we slow down. */
const FREE_LOSSES = 12
/** The ends of a batch job that say nothing about its script. */
const TAKEN_AWAY = /^(PREEMPTED|NODE_FAIL|BOOT_FAIL)/
/** Slurm holds a job that a node failed to start, and would hold it for ever. */
const LAUNCH_FAILED = /launch.failed/i

/** A batch job that the scheduler has submitted. */
class OwnMember extends Member {
  /** It has shown that the kind's script works, or it cannot show the opposite. */
  isProven = false
  /** It was asked to keep off some nodes. */
  avoidsNodes = false

  constructor(
    job: BatchJob,
    /** The round of the back-off in which it was submitted. */
    readonly round: number,
  ) {
    super(job)
  }
}

export interface FleetHooks {
  drain(name: string): void | Promise<void>
  report(event: T.ScaleEvent): void
  /** A batch job was submitted, and must not be forgotten. */
  remember(): void
}

/** The workers of one kind: follows their batch jobs, and brings their number to a target. */
export class Fleet {
  kind: T.ScalableKind
  /** What replaces the kind's own limits. */
  scaled: T.FleetMemory['scaled']
  readonly grants = new Grants()
  readonly #hooks: FleetHooks
  readonly #submitter: Submitter
  readonly #members = new Map<string, OwnMember>()
  /** Workers that died by themselves. Enough of them stop submission. */
  readonly #deaths = new Backoff()
  /** Workers that died under jobs. The scheduler finds the job to blame, so these never stop it. */
  readonly #losses = new Backoff()
  #lossesInARow = 0
  #done = 0
  /** This kind's workers that are in service, also those that someone else submitted. */
  #present: T.PresentWorker[] = []
  #sick: T.PresentWorker[] = []
  #idleSince = new Map<string, number>()
  #demandSince: number | undefined
  #surplusSince: number | undefined
  #stopped: string | undefined
  #isStuckOutdated = false
  #toldCaveat: string | undefined

  constructor(kind: T.ScalableKind, hooks: FleetHooks) {
    this.kind = kind
    this.#hooks = hooks
    this.#submitter = new Submitter({
      report: (type, message, job) => this.#report(type, message, job),
      remember: () => hooks.remember(),
    })
  }

  get limits(): ScaleLimits {
    return { ...this.kind.limits, ...this.scaled }
  }

  get memory(): T.FleetMemory {
    const known = [...this.#members.values()].filter((m) => m.phase !== 'left' && m.job.id !== '')
    const { unconfirmed } = this.#submitter
    return {
      kind: this.kind.name,
      system: this.kind.systemKey,
      jobs: known.map(({ job }) => job),
      ...(unconfirmed.length > 0 && { unconfirmed }),
      scaled: this.scaled,
    }
  }

  /** Takes over from a dead predecessor. What became of its jobs meanwhile is no failure of ours. */
  inherit({ jobs, unconfirmed = [], scaled }: T.FleetMemory): void {
    this.scaled ??= scaled
    for (const job of jobs) this.#add(job, -1).isProven = true
    for (const job of unconfirmed) this.#submitter.expect(job)
  }

  /** The jobs whose workers are not connected: only the batch system knows how they are. */
  get unseen(): Member[] {
    return [...this.#members.values()].filter((member) => member.needsStatus)
  }

  get awaited(): T.AwaitedJob[] {
    return this.#absent().map((member) => member.listed(this.kind.name, 'scheduler'))
  }

  get status(): T.KindStatus {
    const counts = { present: this.#present.length, pending: this.#absent().length }
    return { kind: this.kind.name, ...this.limits, ...counts, stopped: this.#stopped }
  }

  /** Why no workers are being submitted, if none are. */
  get trouble(): string | undefined {
    return this.#stopped ?? this.#submitter.trouble
  }

  /** Forgets all failures, since the user may have cured their cause. */
  resume(): void {
    if (this.#stopped) this.#submitter.avoidNoNodes()
    this.#stopped = undefined
    this.#isStuckOutdated = true
    this.#deaths.reset()
    this.#losses.reset()
    this.#submitter.resume()
    this.grants.clear()
  }

  noteWorkers({ workers, departures = [], done = 0 }: T.PoolSnapshot): void {
    for (const job of this.#submitter.recognise(workers)) this.#add(job)
    const connected = new Map(workers.map((worker) => [worker.name, worker]))
    const departed = new Map(departures.map((departure) => [departure.name, departure]))
    const provenAfter = Math.min(PROVEN_AFTER, (offeredSeconds(this.kind.offer) * 1000) / 2)
    for (const [name, member] of this.#members) {
      const worker = connected.get(name)
      const isNew = !member.hasConnected && !member.isProven
      if (isNew && worker?.offers) this.grants.add(worker.offers)
      member.noteWorker(worker, departed.get(name))
      if (member.isProven || member.phase !== 'connected') continue
      member.isProven = member.timeInPhase >= provenAfter
      if (member.isProven || member.hasWorked) this.#noteSuccess()
    }
    if (done !== this.#done) {
      this.#done = done
      this.#lossesInARow = 0
      this.#losses.reset()
    }
    const staying = workers.filter(({ name, kind, draining }) => {
      const member = this.#members.get(name)
      return member ? member.phase === 'connected' : kind === this.kind.name && !draining
    })
    this.#present = staying.filter(({ sick }) => !sick)
    this.#sick = staying.filter(({ sick }) => sick)
    const idle = this.#present.filter((worker) => worker.idle)
    const now = currentTime()
    this.#idleSince = new Map(idle.map(({ name }) => [name, this.#idleSince.get(name) ?? now]))
  }

  /** Acts on what was noted. `demand` is how many more workers the queue would fill. */
  async step(demand: number): Promise<void> {
    for (const job of await this.#submitter.search(this.kind)) this.#add(job)
    await this.#buryDead()
    await this.#replaceStuck()
    await this.#replaceSick()
    this.#demandSince = demand > 0 ? (this.#demandSince ?? currentTime()) : undefined
    const unfit = await this.#replaceUnfit()
    const { minimum, maximum } = this.limits
    const busy = this.#present.filter((worker) => !worker.idle).length
    const target = Math.min(maximum, Math.max(minimum, busy + demand))
    const surplus = this.#present.length - unfit + this.#absent().length - target
    this.#surplusSince = surplus > 0 ? (this.#surplusSince ?? currentTime()) : undefined
    if (surplus < 0) await this.#grow(-surplus)
    else this.#submitter.trouble = undefined
    if (surplus > 0) await this.#shrink(surplus)
  }

  /** Cancels the jobs whose workers are not connected, which would start with nobody to serve. */
  async withdraw(): Promise<void> {
    for (const job of await this.#submitter.search(this.kind, true)) this.#add(job)
    await this.#cancel(this.#absent())
  }

  /** Lets the workers that the scheduler submitted finish their jobs and leave. */
  async dismiss(): Promise<void> {
    for (const member of this.#members.values()) {
      if (member.phase === 'connected') await this.#retire(member, 'the scheduler is quitting')
    }
  }

  #add(job: BatchJob, round = this.#deaths.round): OwnMember {
    const member = new OwnMember(job, round)
    this.#members.set(job.name, member)
    return member
  }

  #absent(): OwnMember[] {
    return [...this.#members.values()].filter((member) => member.isAbsent)
  }

  #report(type: T.ScaleEvent['type'], message: string, job?: BatchJob): void {
    this.#hooks.report({ type, message, kind: this.kind.name, job })
  }

  #noteSuccess(): void {
    this.#stopped = undefined
    this.#deaths.reset()
  }

  async #buryDead(): Promise<void> {
    const overdue: OwnMember[] = []
    for (const member of this.#members.values()) {
      const { fate, status, job } = member
      if (!fate) continue
      this.#members.delete(job.name)
      if (member.phase === 'left') continue
      if (status.state !== 'ended') overdue.push(member)
      const { detail = '' } = status
      const wasTaken =
        TAKEN_AWAY.test(detail) || (member.hasConnected && detail.startsWith('CANCELLED'))
      if (member.isProven) continue
      if (wasTaken || member.hasWorked) {
        this.#report('detail', `Worker ${job.name} (batch job ${job.id}) ${fate}.`, job)
        if (!wasTaken && ++this.#lossesInARow > FREE_LOSSES) await this.#noteLoss(member, fate)
      } else {
        // A broken node ends its jobs at once, so it is always free and would get the next try too.
        this.#submitter.avoid(status.node)
        await this.#noteDeath(member, fate)
      }
    }
    await this.#cancel(overdue)
  }

  async #noteLoss(member: OwnMember, fate: string): Promise<void> {
    if (this.#losses.isPaused(currentTime())) return
    this.#losses.fail(this.#losses.round, currentTime())
    const lead = `${this.#lossesInARow} workers in a row have died under their jobs, so new ones come more slowly.`
    this.#report('failed', `${lead} ${await member.obituary(fate)}`, member.job)
  }

  async #noteDeath(member: OwnMember, fate: string): Promise<void> {
    const { job, round } = member
    const message = await member.obituary(fate)
    // Of the jobs that were submitted together, one tells missions the story.
    this.#report(round === this.#deaths.round ? 'failed' : 'detail', message, job)
    this.#deaths.fail(round, currentTime())
    if (!this.#deaths.exhausted || this.#stopped) return
    this.#stopped =
      `Stopped submitting workers of kind ${this.kind.name} after ${this.#deaths.failures} failures in a row. ` +
      `Fix the cause, then run \`grain scale\`. The last one:\n${message}`
    this.#report('stopped', this.#stopped, job)
  }

  /** Cancels the jobs that will never start, where a new job might. */
  async #replaceStuck(): Promise<void> {
    const stuck = this.#absent().filter(({ status }) => status.stuck)
    const unlaunched = stuck.filter(({ status }) => LAUNCH_FAILED.test(status.detail ?? ''))
    for (const member of unlaunched) {
      await this.#noteDeath(member, `could not be started (${member.status.detail})`)
    }
    // The nodes that these avoid may be the only ones that could run them.
    const cornered = stuck.filter((member) => member.avoidsNodes && !unlaunched.includes(member))
    if (cornered.length > 0) this.#submitter.avoidNoNodes()
    const hopeless = this.#isStuckOutdated ? stuck : [...unlaunched, ...cornered]
    this.#isStuckOutdated = false
    await this.#cancel(hopeless)
  }

  async #replaceSick(): Promise<void> {
    for (const { name, node } of this.#sick) {
      this.#submitter.avoid(node)
      const member = this.#members.get(name)
      if (member) await this.#retire(member, `it is out of service${node ? ` on ${node}` : ''}`)
    }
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
    const isPaused = this.#deaths.isPaused(now) || this.#losses.isPaused(now)
    if (this.#stopped || isPaused || this.#submitter.isPaused) return
    const { caveat } = this.kind
    if (caveat && caveat !== this.#toldCaveat) this.#report('warning', caveat)
    this.#toldCaveat = caveat
    const onTrial = [...this.#members.values()].some(
      (m) =>
        m.round === this.#deaths.round && !m.isProven && (m.isAbsent || m.phase === 'connected'),
    )
    const allowed = this.#deaths.probing ? Number(!onTrial) : BURST
    for (let left = Math.min(missing, allowed); left > 0; left--) {
      const job = await this.#submitter.submit(this.kind)
      if (!job) return
      const { system } = this.kind
      this.#add(job).avoidsNodes = 'avoiding' in system && this.#submitter.avoided.length > 0
      this.#hooks.remember()
      this.#report('submitted', `Submitted worker ${job.name} as batch job ${job.id}.`, job)
    }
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
    for (const { name, holdsValues } of idlestFirst) {
      const member = this.#members.get(name)
      const isExcess = this.#present.length > maximum
      const isSpare = !holdsValues && this.#idleFor(name) >= idle
      if (!member || spare === 0 || !(isExcess || isSpare)) continue
      spare -= 1
      await this.#retire(member, isExcess ? `the maximum is ${maximum}` : 'it has nothing to do')
    }
  }

  async #retire(member: Member, reason: string): Promise<void> {
    const { job } = member
    member.retire()
    this.#present = this.#present.filter(({ name }) => name !== job.name)
    this.#report('retired', `Draining worker ${job.name}: ${reason}.`, job)
    await this.#hooks.drain(job.name)
  }

  async #cancel(members: Member[]): Promise<void> {
    const jobs = members.map(({ job }) => job).filter(({ id }) => id !== '')
    const ids = jobs.map((job) => job.id).join(', ')
    try {
      if (jobs.length > 0) {
        await this.kind.system.cancel(jobs)
        this.#report('retired', `Cancelled batch jobs ${ids}.`)
      }
    } catch (error) {
      rethrowIfCancelled(error)
      this.#report('warning', `Batch jobs ${ids} are no longer needed. ${messageOf(error)}`)
    }
    for (const { job } of members) this.#members.delete(job.name)
  }
}

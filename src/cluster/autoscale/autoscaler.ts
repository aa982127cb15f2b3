import { currentTime, rethrowIfCancelled, shielded, sleep } from '../../tasks/index.js'
import type { Config } from '../config/types.js'
import { messageOf } from '../errors.js'
import { offerOf } from '../offer.js'
import { workerScript, type WorkerScriptOptions } from '../script/render.js'
import { batchSystem } from '../systems/select.js'
import type { BatchStatus, BatchSystem } from '../systems/types.js'
import { demandByKind, tooLong } from './demand.js'
import { Fleet } from './fleet.js'
import type { KindStatus, Memory, Pool, ScalableKind, ScaleEvent, WaitingJobs } from './types.js'

/** How long the workers of a dead predecessor get to dial again before anyone asks after them. */
const REJOIN_FIRST = 5000

export interface AutoscalerOptions<Waiting extends WaitingJobs> {
  kinds: readonly ScalableKind[]
  pool: Pool<Waiting>
  report: (event: ScaleEvent) => void
  /** Where the batch jobs are noted for a successor, and a predecessor's are found. */
  memory?: Memory
  /** Milliseconds between two looks at the pool. The default is one second. */
  interval?: number
  /** Milliseconds between two status queries to a batch system. The default is 15 seconds. */
  statusInterval?: number
}

/** A configuration's kinds, ready for an {@link Autoscaler}. */
export function scalableKinds(
  config: Config,
  options: Omit<WorkerScriptOptions, 'now'> & { env?: NodeJS.ProcessEnv },
): ScalableKind[] {
  const systems = new Map<string, BatchSystem>()
  return config.kinds.map((kind) => {
    const systemKey = JSON.stringify([kind.system, kind.customSystem])
    const system = systems.get(systemKey) ?? batchSystem(kind, options.env)
    systems.set(systemKey, system)
    const script: ScalableKind['script'] = () => workerScript(kind, options)
    return { name: kind.kind, offer: offerOf(kind), limits: kind.scale, system, systemKey, script }
  })
}

/**
 * Keeps each kind's workers between its minimum and maximum, following the queue in between.
 * Workers that someone else submitted count towards the number, but are never drained.
 */
export class Autoscaler<Waiting extends WaitingJobs = WaitingJobs> {
  readonly #options: AutoscalerOptions<Waiting>
  readonly #fleets: Fleet[] = []
  readonly #nextQuery = new Map<BatchSystem, number>()
  /** Each system's last trouble, so that an outage is reported once. */
  readonly #trouble = new Map<BatchSystem, string | undefined>()
  #cannotRemember = false

  constructor(options: AutoscalerOptions<Waiting>) {
    this.#options = options
    this.reconfigure(options.kinds)
  }

  /**
   * Submits by these kinds from now on. New limits replace those of `scale`. A kind that is gone,
   * or has moved to another batch system while it has jobs in the old one, stays as it was.
   */
  reconfigure(kinds: readonly ScalableKind[]): void {
    const { pool, report } = this.#options
    for (const given of kinds) {
      const peer = this.#fleets.find(({ kind }) => kind.systemKey === given.systemKey)
      const kind = { ...given, system: peer?.kind.system ?? given.system }
      const fleet = this.#fleets.find((candidate) => candidate.kind.name === kind.name)
      if (!fleet) {
        const drain = (name: string): void | Promise<void> => pool.drain(name)
        this.#fleets.push(new Fleet(kind, { drain, report, remember: () => this.#remember() }))
      } else if (fleet.kind.systemKey === kind.systemKey || fleet.memory.jobs.length === 0) {
        const { minimum, maximum } = fleet.kind.limits
        if (minimum !== kind.limits.minimum || maximum !== kind.limits.maximum)
          fleet.scaled = undefined
        fleet.kind = kind
        fleet.resume()
      }
    }
  }

  /**
   * Keeps exactly `target` workers of a kind, or follows the queue between two limits. It also
   * starts submission again where failures had stopped it.
   */
  scale(target: number | { minimum: number; maximum: number }, kind = 'default'): void {
    const { minimum, maximum } =
      typeof target === 'number' ? { minimum: target, maximum: target } : target
    if (
      !Number.isInteger(minimum) ||
      !Number.isInteger(maximum) ||
      minimum < 0 ||
      maximum < minimum
    ) {
      const given = minimum === maximum ? minimum : `${minimum} to ${maximum}`
      throw new RangeError(
        `Cannot keep ${given} workers: give whole numbers from 0, the lower first.`,
      )
    }
    const fleet = this.#fleets.find((candidate) => candidate.kind.name === kind)
    if (!fleet) {
      const known = this.#fleets.map((candidate) => candidate.kind.name).join(', ')
      throw new RangeError(
        `No kind of worker is called ${JSON.stringify(kind)}. There are: ${known}.`,
      )
    }
    fleet.scaled = { minimum, maximum }
    fleet.resume()
  }

  status(): KindStatus[] {
    return this.#fleets.map((fleet) => fleet.status)
  }

  /** Runs until it is cancelled, and then cancels the batch jobs whose workers have not come. */
  async run(): Promise<never> {
    this.#inherit()
    try {
      for (;;) {
        await this.#step()
        this.#remember()
        await sleep(this.#options.interval ?? 1000)
      }
    } finally {
      await shielded(async () => {
        for (const fleet of this.#fleets) await fleet.withdraw()
      })
      this.#useMemory((memory) => memory.save([]))
    }
  }

  #inherit(): void {
    this.#useMemory((memory) => {
      for (const left of memory.load()) {
        const fleet = this.#fleets.find(
          ({ kind }) => kind.name === left.kind && kind.systemKey === left.system,
        )
        fleet?.inherit(left)
        if (fleet) this.#nextQuery.set(fleet.kind.system, currentTime() + REJOIN_FIRST)
      }
    })
  }

  #remember(): void {
    this.#useMemory((memory) => memory.save(this.#fleets.map((fleet) => fleet.memory)))
  }

  /** A full or read-only disk is no reason to stop scaling. */
  #useMemory(use: (memory: Memory) => void): void {
    const { memory, report } = this.#options
    try {
      if (memory) use(memory)
    } catch (error) {
      const message = `Cannot use the record of batch jobs, so a restart may miss some: ${messageOf(error)}`
      if (!this.#cannotRemember) report({ type: 'warning', message })
      this.#cannotRemember = true
    }
  }

  async #step(): Promise<void> {
    const { pool } = this.#options
    const kinds = this.#fleets.map((fleet) => fleet.kind)
    // The pool comes second: a query can be slow, and decisions need a fresh view of the workers.
    for (const system of new Set(kinds.map((kind) => kind.system))) await this.#query(system)
    const { workers, waiting } = await pool.snapshot()
    for (const fleet of this.#fleets) fleet.noteWorkers(workers)

    const candidates = this.#fleets.map(({ kind, limits }) => ({ ...kind, ...limits }))
    if (candidates.some(({ maximum }) => maximum > 0)) {
      const offers = kinds.map((kind) => kind.offer)
      for (const jobs of waiting) {
        const reason = jobs.fitsPresent ? undefined : tooLong(jobs.needs, offers)
        if (reason) await pool.refuse(jobs, reason)
      }
    }
    const demand = demandByKind(candidates, waiting)
    for (const fleet of this.#fleets) await fleet.step(demand.get(fleet.kind.name) ?? 0)
  }

  async #query(system: BatchSystem): Promise<void> {
    const { statusInterval = 15_000 } = this.#options
    if (currentTime() < (this.#nextQuery.get(system) ?? -Infinity)) return
    const asked = this.#fleets
      .filter((fleet) => fleet.kind.system === system)
      .flatMap((fleet) => fleet.unseen.map((job) => ({ fleet, job })))
    if (asked.length === 0) return

    let statuses: BatchStatus[] = []
    let trouble: string | undefined
    try {
      statuses = await system.status(asked.map(({ job }) => job))
    } catch (error) {
      rethrowIfCancelled(error)
      trouble = `Cannot ask about the batch jobs, and will try again. ${messageOf(error)}`
    }
    this.#nextQuery.set(system, currentTime() + statusInterval)
    asked.forEach(({ fleet, job }, i) => statuses[i] && fleet.noteStatus(job, statuses[i]))
    if (statuses.some(({ state }) => state === 'unknown')) {
      trouble =
        'A worker that dies before it connects goes unnoticed: set custom_system.status_cmd.'
    }
    if (trouble && trouble !== this.#trouble.get(system)) {
      this.#options.report({ type: 'warning', message: trouble })
    }
    this.#trouble.set(system, trouble)
  }
}

import { currentTime, rethrowIfCancelled, shielded, sleep } from '../../tasks/index.js'
import type { Config } from '../config/types.js'
import { messageOf } from '../errors.js'
import { offerOf } from '../offer.js'
import { workerScript, type WorkerScriptOptions } from '../script/render.js'
import { batchSystem } from '../systems/select.js'
import type { BatchStatus, BatchSystem } from '../systems/types.js'
import { demandByKind, tooLong } from './demand.js'
import { Fleet } from './fleet.js'
import type { KindStatus, Pool, ScalableKind, ScaleEvent, WaitingJobs } from './types.js'

export interface AutoscalerOptions<Waiting extends WaitingJobs> {
  kinds: readonly ScalableKind[]
  pool: Pool<Waiting>
  report: (event: ScaleEvent) => void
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
    const key = JSON.stringify([kind.system, kind.customSystem])
    const system = systems.get(key) ?? batchSystem(kind, options.env)
    systems.set(key, system)
    const script: ScalableKind['script'] = () => workerScript(kind, options)
    return { name: kind.kind, offer: offerOf(kind), limits: kind.scale, system, script }
  })
}

/**
 * Keeps each kind's workers between its minimum and maximum, following the queue in between.
 * Workers that someone else submitted count towards the number, but are never drained.
 */
export class Autoscaler<Waiting extends WaitingJobs = WaitingJobs> {
  readonly #options: AutoscalerOptions<Waiting>
  readonly #fleets: Fleet[]
  readonly #lastQuery = new Map<BatchSystem, number>()
  /** Each system's last trouble, so that an outage is reported once. */
  readonly #trouble = new Map<BatchSystem, string | undefined>()

  constructor(options: AutoscalerOptions<Waiting>) {
    this.#options = options
    const drain = (name: string): void | Promise<void> => options.pool.drain(name)
    this.#fleets = options.kinds.map((kind) => new Fleet(kind, { drain, report: options.report }))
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
    fleet.limits = { ...fleet.limits, minimum, maximum }
    fleet.resume()
  }

  status(): KindStatus[] {
    return this.#fleets.map((fleet) => fleet.status)
  }

  /** Runs until it is cancelled, and then cancels the batch jobs whose workers have not come. */
  async run(): Promise<never> {
    try {
      for (;;) {
        await this.#step()
        await sleep(this.#options.interval ?? 1000)
      }
    } finally {
      await shielded(async () => {
        for (const fleet of this.#fleets) await fleet.withdraw()
      })
    }
  }

  async #step(): Promise<void> {
    const { pool, kinds } = this.#options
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
    if (currentTime() - (this.#lastQuery.get(system) ?? -Infinity) < statusInterval) return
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
    this.#lastQuery.set(system, currentTime())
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

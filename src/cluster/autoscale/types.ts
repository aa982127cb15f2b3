import type { Offer, ScaleLimits } from '../config/types.js'
import type { BatchScript } from '../script/render.js'
import type { BatchJob, BatchSystem } from '../systems/types.js'

/** A worker that is connected to the scheduler. */
export interface PresentWorker {
  name: string
  /** From the worker's grant. One that was started by hand may have none. */
  kind?: string
  batchId?: string
  /** It runs no job. */
  idle: boolean
  /** It takes no new job, and will leave. */
  draining: boolean
}

/** What one job asks for. */
export interface Needs {
  cores?: number
  /** In GB. */
  memory?: number
  gpus?: number
  /** Slots of a worker's `Capacity`. */
  slots?: number
  /** The soft limit of its `WTime`. */
  seconds?: number
  tokens?: readonly string[]
  /** The amounts of resources from `defineResource`, by name. A tag's is 0. */
  others?: Readonly<Record<string, number>>
}

/** Queued jobs that all make the same request. */
export interface WaitingJobs {
  count: number
  needs: Needs
  /** A present worker could run them once it is free, so they are never refused. */
  fitsPresent?: boolean
}

export interface PoolSnapshot<Waiting extends WaitingJobs = WaitingJobs> {
  workers: readonly PresentWorker[]
  waiting: readonly Waiting[]
}

/** The scheduler, as the autoscaler sees it. An error from one of these ends the autoscaler. */
export interface Pool<Waiting extends WaitingJobs = WaitingJobs> {
  snapshot(): PoolSnapshot<Waiting> | Promise<PoolSnapshot<Waiting>>
  /** Lets the worker finish its jobs and leave. */
  drain(name: string): void | Promise<void>
  /** Fails jobs of the last snapshot that are longer than every kind's allocation. */
  refuse(jobs: Waiting, reason: string): void | Promise<void>
}

/** A kind of worker, as the autoscaler sees it. */
export interface ScalableKind {
  name: string
  offer: Offer
  limits: ScaleLimits
  /** Kinds that share this object share its status query. */
  system: BatchSystem
  /** The same for kinds, also of other processes, whose jobs are in one system. */
  systemKey: string
  /** The script of a new worker, with a new name. */
  script(): BatchScript
}

/**
 * Something for the scheduler's log. `stopped` means that no more of the kind will be submitted,
 * and belongs in front of the user.
 */
export interface ScaleEvent {
  type: 'submitted' | 'retired' | 'failed' | 'stopped' | 'warning'
  message: string
  kind?: string
  job?: BatchJob
}

/** What a successor needs to know of one kind. */
export interface FleetMemory {
  kind: string
  /** The ids of its jobs mean something only to the same system. */
  system: string
  jobs: BatchJob[]
  /** What `grain scale` has set. */
  scaled: Pick<ScaleLimits, 'minimum' | 'maximum'> | undefined
}

/** Outlasts the autoscaler's process. */
export interface Memory {
  load(): FleetMemory[]
  save(fleets: FleetMemory[]): void
}

export interface KindStatus extends ScaleLimits {
  kind: string
  /** Connected and not draining. */
  present: number
  /** Submitted, and not connected yet. */
  pending: number
  /** Why submission has stopped, if it has. */
  stopped: string | undefined
}

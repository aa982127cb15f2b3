// What a leaf and its mission's dispatcher know of each other.
import type { Outcome } from '../../native/protocol.js'
import type { Payload } from '../../native/scheduler-client.js'
import type { KeptResultSlot } from '../data/data-job.js'
import type { EncodedArguments } from '../data/encoded-arguments.js'
import type { Plan } from '../delayed/plan.js'

/** A job that the scheduler has. None of these may throw. */
export interface Submitted {
  readonly plan: Plan
  /** Set to the size of its arguments when it is submitted, and then of its result. */
  bytes: number
  /** `keptAs` is the id of a value that has stayed on its worker. */
  onResult(outcome: Outcome, payload: Payload, worker: string | undefined, keptAs?: number): void
  /** The result that follows is of an attempt that came after this many lost ones. */
  onLosses?(count: number): void
  /** The result that follows is a verdict on the job that was sent with this payload. */
  onArguments?(payload: Payload): void
  /** There is no scheduler any more, or one of its inputs is lost for good. */
  onAbandoned(error: unknown): void
  stop(): void
}

/** Whether a job takes the large result of an earlier one. */
export type Follows = 'no' | 'if large' | 'yes'

/** How one plan's jobs reach one scheduler. */
export interface Route {
  /** Gives the job's id. Throws if the arguments cannot be sent. */
  submit(
    job: Submitted,
    args: readonly unknown[] | EncodedArguments,
    retries: number,
    follows: Follows,
    kept?: KeptResultSlot,
  ): number
  /** Says that the next job to be submitted is another try at the one whose result came last. */
  announceRetry(): void
  cancel(id: number): void
  park(id: number, isParked: boolean): void
  /** Present where a result is no encoded value, as when it stays on its worker. */
  read?(payload: Payload, keptAs: number): unknown
  /** Present for a command, whose failures all come as the report of a worker's agent. */
  readError?(job: Submitted, outcome: Outcome, payload: Payload, worker: string): unknown
}

import { Outcome } from '../../native/protocol.js'
import type { Payload } from '../../native/scheduler-client.js'
import {
  CapturedContext,
  type ClockHold,
  currentFrame,
  currentScope,
  type Frame,
  holdClock,
  mergeErrors,
  type Scope,
  TooSlowError,
} from '../../tasks/index.js'
import { decodeError, decodeValue, SerializationError } from '../../wire/index.js'
import { argumentsIn, EncodedArguments } from '../dispatch/arguments.js'
import type { Route, Submitted } from '../dispatch/dispatcher.js'
import { UnsatisfiableError, WorkerLostError } from '../errors.js'
import type { Host } from '../host.js'
import { nameJobIn } from '../job-error.js'
import { Cell } from './cell.js'
import { gatherCopies } from './copied-inputs.js'
import { cancellation, Failure } from './failure.js'
import { InCallersContext, type InputsUser } from './inputs.js'
import { Job } from './job.js'
import type { Plan } from './plan.js'

const VERDICTS = {
  [Outcome.tooSlow]: TooSlowError,
  [Outcome.lost]: WorkerLostError,
  [Outcome.unsatisfiable]: UnsatisfiableError,
}

/** The arguments that have come back for a leaf's verdict. A field would cost every waiting job. */
const returnedArguments = new WeakMap<Leaf, unknown[]>()

/** What only a job with `retries` keeps. */
interface Retry {
  readonly args: EncodedArguments
  /** That of the call, for `retryIf`. */
  readonly context: CapturedContext
  failures: number
  /** The attempts that were lost with their runner or worker. */
  losses: number
}

/** A job that runs on a worker. Millions may wait at once, so it keeps little. */
export class Leaf extends Job implements Submitted, InputsUser {
  /** Its id with the scheduler, or 0 while it is not there. */
  private id = 0
  private hold: ClockHold | undefined = undefined
  private retry: Retry | undefined = undefined
  /** The scope that cancelled it, or true after `cancel()`. */
  private cancelledBy: Scope | boolean = false

  /** `args` may hold cells. */
  constructor(
    plan: Plan,
    host: Host,
    readonly route: Route,
    args: unknown[],
    frame: Frame = currentFrame(),
  ) {
    super(plan, host)
    this.join(currentScope(frame))
    if (!this.isPending) return
    if (args.some((arg) => arg instanceof Cell)) this.submitWhenReady(args)
    else this.submit(args)
  }

  override onCancel(cause: Scope): void {
    this.cancel(cause)
  }

  override stop(): void {
    this.cancel()
  }

  cancel(by: Scope | true = true): void {
    if (!this.isPending || this.cancelledBy) return
    this.cancelledBy = by
    if (this.id !== 0) return this.route.cancel(this.id)
    this.host.branches.delete(this)
    this.end(cancellation(this.plan.name))
  }

  onResult(outcome: Outcome, { bytes, start, end }: Payload, worker: string | undefined): void {
    this.id = 0
    if (outcome === Outcome.error || outcome === Outcome.unloadable) {
      const error = decodeError(bytes, start, end, `worker ${worker}`)
      this.host.dispatcher!.onFailure(this.plan.name, worker, error)
      return outcome === Outcome.error ? this.retryOrFail(error) : this.end(new Failure(error))
    }
    if (this.cancelledBy || outcome === Outcome.cancelled)
      return this.end(cancellation(this.plan.name))
    if (outcome !== Outcome.value) {
      const { name, resource } = this.plan
      const subject = `The job ${name}, with ${resource.toString()},`
      const what = worker === undefined ? 'cannot run' : `failed on worker ${worker}`
      const error = new VERDICTS[outcome](
        `${subject} ${what}: ${bytes.toString('utf8', start, end)}.`,
      )
      const args = returnedArguments.get(this)
      if (returnedArguments.delete(this)) nameJobIn(error, name, args)
      this.host.dispatcher!.onFailure(name, worker, error)
      return outcome === Outcome.tooSlow ? this.retryOrFail(error) : this.end(new Failure(error))
    }
    let value: unknown
    try {
      value = decodeValue(bytes, start, end)
    } catch (error) {
      nameJobIn(error, this.plan.name, undefined)
      return this.end(new Failure(error))
    }
    this.end(undefined, value)
  }

  onArguments(payload: Payload): void {
    // The library's own job holds an actor's ticket, which no message may show.
    if (this.cancelledBy || this.plan.shape!.resident) return
    try {
      returnedArguments.set(this, argumentsIn(payload))
    } catch {
      // The verdict matters more, and goes without them.
    }
  }

  onLosses(count: number): void {
    if (this.retry) this.retry.losses += count
  }

  onAbandoned(error: unknown): void {
    this.id = 0
    this.end(this.cancelledBy ? cancellation(this.plan.name) : new Failure(error))
  }

  /** Its delayed arguments have their values. */
  onInputs(values: unknown[]): void {
    this.host.branches.delete(this)
    if (this.isPending) this.submit(values)
  }

  onInputFailed(failure: Failure): void {
    this.host.branches.delete(this)
    this.end(failure)
  }

  private submitWhenReady(args: unknown[]): void {
    // The dispatcher does not know of it yet, so the host must, in order to cancel every job.
    this.host.branches.add(this)
    try {
      gatherCopies(args, new InCallersContext(this))
    } catch (error) {
      nameJobIn(error, this.plan.name, undefined)
      this.onInputFailed(new Failure(error))
    }
  }

  private submit(args: unknown[]): void {
    this.hold = holdClock()
    try {
      if (this.plan.options.retries) {
        this.retry = {
          args: new EncodedArguments(args),
          context: new CapturedContext(),
          failures: 0,
          losses: 0,
        }
      }
      this.id = this.route.submit(this, this.retry?.args ?? args, 0)
    } catch (error) {
      // Any other error is the loss of the scheduler, which all jobs share.
      if (error instanceof SerializationError) nameJobIn(error, this.plan.name, args)
      this.end(new Failure(error))
    }
  }

  private retryOrFail(error: unknown): void {
    const { retry } = this
    try {
      if (retry && !this.cancelledBy && retry.context.run(() => this.tryAgain(retry, error))) return
    } catch (second) {
      error = mergeErrors([error, second])
    }
    this.end(new Failure(error))
  }

  /** Gives whether the error has earned another attempt. */
  private tryAgain(retry: Retry, error: unknown): boolean {
    if (!this.plan.allowsRetry(error, ++retry.failures)) return false
    // `retryIf` may itself have cancelled the job.
    if (!this.isPending) return true
    this.route.announceRetry()
    this.id = this.route.submit(this, retry.args, retry.failures + retry.losses)
    return true
  }

  private end(failure: Failure | undefined, value?: unknown): void {
    if (!this.isPending) return
    const cause = typeof this.cancelledBy === 'boolean' ? undefined : this.cancelledBy
    this.hold?.release()
    this.hold = this.retry = undefined
    if (failure) this.failWith(failure, cause)
    else this.succeed(value)
    this.leave()
  }
}

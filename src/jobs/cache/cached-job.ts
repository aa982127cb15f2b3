import {
  createAmbient,
  currentFrame,
  currentScope,
  Fifo,
  holdClock,
  runInFrame,
} from '../../tasks/index.js'
import { Branch } from '../delayed/branch.js'
import { Cell, type Listener } from '../delayed/cell.js'
import { cancellation, Failure } from '../delayed/failure.js'
import { Inputs, type InputsUser } from '../delayed/inputs.js'
import { Job } from '../delayed/job.js'
import { Leaf } from '../delayed/leaf.js'
import type { Plan } from '../delayed/plan.js'
import { copyArguments } from '../dispatch/arguments.js'
import type { Host } from '../host.js'
import { CacheError, cacheError } from './error.js'
import { keyOf } from './identity.js'
import { encodeRecord } from './store/record.js'
import type { Store } from './store/store.js'

/** What the calls of one revision of one function share. */
export interface Shelf {
  readonly store: Store
  readonly digest: Buffer
  readonly label: Buffer
  /** The calls whose results are being computed or written, by key. */
  readonly running: Map<string, CachedJob>
}

const enclosingCall = createAmbient<CachedJob>()
const isCell = (arg: unknown): boolean => arg instanceof Cell

/**
 * A call with `cache: true`. Once it has its arguments, it waits for an equal call that is running,
 * or takes the stored result, or runs the real job and settles when that result is on disk.
 */
export class CachedJob extends Job implements InputsUser, Listener {
  private readonly frame = currentFrame()
  private caller = enclosingCall.get()
  /** As Latin-1, which a Map can compare and which is smaller than a Buffer. */
  private key = ''
  /** Kept only while it waits for an equal call. */
  private args: unknown[] | undefined = undefined
  private real: Cell | undefined = undefined
  /** The equal calls that wait for this one. */
  private twins: Fifo<CachedJob> | undefined = undefined

  /** `args` may hold cells. */
  constructor(
    plan: Plan,
    host: Host,
    private readonly shelf: Shelf,
    args: unknown[],
  ) {
    super(plan, host)
    this.join(currentScope(this.frame))
    if (!this.isPending) return
    if (args.some(isCell)) this.guard(() => this.awaitInputs(args))
    else this.onInputs(args)
  }

  /** Ends it only while it waits: a real job hears of a cancel by itself, and a write is finished. */
  cancel(): void {
    if (this.real === undefined) this.end(cancellation(this.plan.name))
  }

  override onCancel(): void {
    this.cancel()
  }

  override stop(): readonly Cell[] {
    this.cancel()
    return this.real?.isPending ? [this.real] : []
  }

  onInputs(args: unknown[]): void {
    this.guard(() => {
      this.key = keyOf(this.shelf, args).toString('latin1')
      this.seek(args)
    })
  }

  onInputFailed(failure: Failure): void {
    this.end(failure)
  }

  /** The real job has ended. */
  onSettled({ failure, value }: Cell): void {
    if (failure === undefined) return void runInFrame(this.frame, () => this.keep(value))
    // The real job itself sees to it that its failure is reported.
    this.fail(failure)
    this.host.jobEnded()
    this.tidy()
    this.handOver()
  }

  private guard(step: () => void): void {
    try {
      if (this.isPending) step()
    } catch (error) {
      this.end(new Failure(error))
    }
  }

  private awaitInputs(args: unknown[]): void {
    this.host.branches.add(this)
    Inputs.gather(copyArguments(args, isCell), this)
  }

  /** Whatever uses `args` after this returns needs a copy, or they might no longer fit the key. */
  private seek(args: unknown[]): void {
    const { plan, host, shelf, key } = this
    const running = shelf.running.get(key)
    if (running) return this.follow(running, args)
    const stored = shelf.store.get(Buffer.from(key, 'latin1'))
    if (stored) return this.end(undefined, stored.value)
    host.branches.delete(this)
    this.args = undefined
    this.real = plan.shape
      ? runInFrame(this.frame, () => new Leaf(plan, host, host.dispatcher!.route(plan), args))
      : runInFrame(this.frame, () =>
          enclosingCall.run(this, () => new Branch(plan, host, copyArguments(args, isCell))),
        )
    shelf.running.set(key, this)
    this.real.listen(this)
  }

  private follow(running: CachedJob, args: unknown[]): void {
    for (let outer = this.caller; outer; outer = outer.caller) {
      if (outer !== running) continue
      throw new CacheError(
        `The cached job ${this.plan.name} calls itself with the same arguments, and so would ` +
          'wait for ever. Pass whatever differs between the calls as an argument.',
      )
    }
    if (args !== this.args) this.args = copyArguments(args, isCell)
    this.host.branches.add(this)
    running.twins ??= new Fifo()
    running.twins.push(this)
  }

  private async keep(value: unknown): Promise<void> {
    const { store, label } = this.shelf
    const hold = holdClock()
    let failure: Failure | undefined
    try {
      await store.put(encodeRecord(Buffer.from(this.key, 'latin1'), label, value))
    } catch (cause) {
      const what = `The job ${this.plan.name} has finished, but its result cannot be stored in ${store.folder}`
      const error = cacheError(what, cause, "The result is this error's `value`.")
      // Not enumerable, so that printing the error does not print a huge result.
      failure = new Failure(Object.defineProperty(error, 'value', { value }))
    }
    this.end(failure, value)
    this.handOver(failure)
    hold.release()
  }

  /** The equal calls find the stored result. If there is none, the first of them runs in its turn. */
  private handOver(unstored?: Failure): void {
    const { twins, key, shelf } = this
    this.twins = undefined
    shelf.running.delete(key)
    while (twins && twins.size > 0) {
      const twin = twins.shift()
      if (unstored) twin.end(unstored)
      else twin.guard(() => twin.seek(twin.args!))
      if (shelf.running.get(key) === twin && twin.twins === undefined) {
        twin.twins = twins
        return
      }
    }
  }

  private end(failure: Failure | undefined, value?: unknown): void {
    if (!this.isPending) return
    if (failure) this.failWith(failure, this.real && this.enclosing?.cause)
    else this.succeed(value)
    this.tidy()
  }

  private tidy(): void {
    this.host.branches.delete(this)
    this.args = this.caller = this.real = undefined
    this.leave()
  }
}

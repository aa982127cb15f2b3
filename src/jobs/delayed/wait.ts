import {
  type Cancelled,
  currentCancellation,
  currentFrame,
  fairTurn,
  Waiter,
} from '../../tasks/index.js'
import type { Cell, Listener } from './cell.js'

type Settle = (outcome: unknown) => void

/** Settles a promise, through its resolving functions, as a cell does. */
class Wait extends Waiter implements Listener {
  constructor(
    protected readonly cell: Cell,
    private readonly resolve: Settle,
    private readonly reject: Settle,
  ) {
    super()
  }

  begin(): this {
    const frame = currentFrame()
    const cancelled = currentCancellation(frame)
    if (cancelled !== undefined) {
      wake(this.reject, cancelled)
    } else {
      this.wait(frame)
      this.cell.listen(this)
    }
    return this
  }

  override describe(): string {
    return this.cell.describe() ?? 'a delayed value'
  }

  onSettled({ failure, value }: Cell): void {
    // A cancel may have ended the wait while the cell was telling other listeners.
    if (this.joinedTo === undefined) return
    // A scope tells its members one by one, and a job that still waits for its inputs ends at once.
    const { cause } = this.enclosing!
    if (cause) return this.onCancel(cause)
    this.leave()
    failure?.see()
    if (failure === undefined) wake(this.resolve, value)
    else wake(this.reject, failure.error)
  }

  override onAbort(cancelled: Cancelled): void {
    this.cell.unlisten(this)
    wake(this.reject, cancelled)
  }
}

function wake(settle: Settle, outcome: unknown): void {
  const turn = fairTurn()
  if (turn === undefined) settle(outcome)
  else void turn.then(() => settle(outcome))
}

/** The cell's value. It is a checkpoint, and cancelling it ends only the wait. */
export function waitFor(cell: Cell): Promise<unknown> {
  return new Promise((resolve, reject) => new Wait(cell, resolve, reject).begin())
}

/** Also stands for the promise that `then` must return, which is made only if it is used. */
class Adoption extends Wait {
  // oxlint-disable-next-line unicorn/no-thenable -- it stands for a promise
  then(...handlers: Parameters<Promise<void>['then']>): Promise<unknown> {
    const ignore = (): void => {}
    return waitFor(this.cell)
      .then(ignore, ignore)
      .then(...handlers)
  }

  catch(onError: (error: unknown) => unknown): Promise<unknown> {
    return this.then(undefined, onError)
  }

  finally(onSettled: () => void): Promise<unknown> {
    return this.then().finally(onSettled)
  }
}

const sourceOf = (fn: unknown): string => Function.prototype.toString.call(fn)
let resolverSource: string
void new Promise((resolve) => (resolverSource = sourceOf(resolve)))

/** A promise's resolving functions are the only built-in ones without a name; bound ones have one. */
function isResolver(fn: unknown): fn is Settle {
  return typeof fn === 'function' && fn.name === '' && sourceOf(fn) === resolverSource
}

/**
 * `then`. `await` and `Promise.all` pass the resolving functions of a promise of their own, which
 * can be called directly. That saves two promises, and with them half of what a job costs.
 */
export function thenOf(cell: Cell, onValue: unknown, onError: unknown): unknown {
  if (isResolver(onValue) && isResolver(onError))
    return new Adoption(cell, onValue, onError).begin()
  return waitFor(cell).then(onValue as Settle, onError as Settle)
}

import { CapturedContext, isThenable, mergeErrors, Scope } from '../../tasks/index.js'
import { afterPropagation, type Cell } from './cell.js'
import { type Compute, Derived, unwrap } from './derived.js'
import { cancellation, type Failure } from './failure.js'
import { trackedFailure } from './unawaited.js'

/**
 * A value that the user's own function computes, for `map`, `call` and `lift`. The function runs in
 * the context of the call that gave it, and in a scope of its own, which `cancel()` cancels.
 */
export class Callback extends Derived {
  /** Absent once the function has been called. */
  private context: CapturedContext | undefined = new CapturedContext()
  /** Present while an async function runs. */
  private scope: Scope | undefined = undefined

  /** `caller` is the public function that was given the callback, for messages. */
  constructor(
    private readonly caller: string,
    inputs: unknown[],
    compute: Compute,
  ) {
    super(inputs, compute)
  }

  override onInputs(values: unknown[]): void {
    const { context, compute } = this
    if (context === undefined) return super.onInputs(values)
    this.context = this.inputs = this.compute = undefined
    afterPropagation(() => context.runOnce(() => this.call(compute!, values)))
  }

  override stop(): readonly Cell[] {
    const parts = super.stop()
    this.scope?.cancel()
    return parts
  }

  /**
   * The scopes around it wait for the function's jobs, but not for the function, which may be
   * waiting for something that no cancel can end.
   */
  override onCancel(): void {
    this.leave()
    void this.scope!.close()
  }

  private call(compute: Compute, values: unknown[]): void {
    const scope = Scope.open()
    if (this.stopped) scope.cancel()
    let result: unknown
    try {
      result = scope.run(() => {
        const value = unwrap(compute(values))
        // A thenable looks up the scope of its waiter, so it is adopted inside.
        return isThenable(value) ? Promise.resolve(value) : value
      })
    } catch (error) {
      void scope.close()
      return this.fail(this.failureOf(error, scope))
    }
    if (isThenable(result)) return void this.follow(result, scope)
    void scope.close()
    this.adopt(result)
  }

  private async follow(promise: PromiseLike<unknown>, scope: Scope): Promise<void> {
    this.scope = scope
    // The function may have cancelled this very object before its first `await`.
    if (this.stopped) scope.cancel()
    this.join(scope.enclosing)
    const errors: unknown[] = []
    let value: unknown
    try {
      value = await promise
    } catch (error) {
      if (!scope.cause || !scope.cancellationIn(error)) errors.push(error)
    }
    const isCutShort = this.mayBeCutShort(scope)
    this.leave()
    this.scope = undefined
    await scope.close()
    errors.push(...scope.takeStranded())
    if (errors.length > 0) this.fail(trackedFailure(mergeErrors(errors), this.place))
    else if (isCutShort) this.fail(cancellation(this.caller, 'callback of'))
    else this.fulfil(value)
  }

  /**
   * What the function returns after it was asked to stop may be only a part of the result. But a
   * scope's cancellation that reached none of its checkpoints and no signal has changed nothing,
   * and whoever awaits the value later, outside that scope, can have it.
   */
  private mayBeCutShort({ cause, cancelWasFelt }: Scope): boolean {
    return cause !== undefined && (this.stopped || cancelWasFelt || cause.abortedSignal)
  }

  private failureOf(error: unknown, scope: Scope): Failure {
    if (scope.cause && scope.cancellationIn(error)) return cancellation(this.caller, 'callback of')
    return trackedFailure(error, this.place)
  }
}

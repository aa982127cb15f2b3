import { warnOfStrayOptions } from '../../tasks/index.js'
import { Cell, type Listener } from './cell.js'
import { inputsOf } from './combine.js'
import { Assembly } from './copied-inputs.js'
import { Delayed } from './delayed.js'

/** How another cell has ended. It never fails. */
class Settlement extends Cell implements Listener {
  private begun = false

  constructor(private source: Cell | undefined) {
    super()
  }

  protected override get isDormant(): boolean {
    return !this.begun
  }

  override begin(): void {
    if (this.begun) return
    this.begun = true
    this.source!.listen(this)
  }

  override stop(): readonly Cell[] {
    return this.source ? [this.source] : []
  }

  onSettled({ failure, value }: Cell): void {
    // A failed source stays, so that `cancel()` still reaches its parts that run on.
    if (failure === undefined) this.source = undefined
    failure?.see()
    this.fulfil(
      failure ? { status: 'rejected', reason: failure.error } : { status: 'fulfilled', value },
    )
  }
}

/**
 * How each item ended, in order and in the form of `Promise.allSettled`. It waits for all of them,
 * and their errors count as seen.
 */
export function eachSettled<T extends readonly unknown[] | []>(
  items: T,
): Delayed<{ -readonly [Index in keyof T]: PromiseSettledResult<Awaited<T[Index]>> }>
export function eachSettled<T>(items: Iterable<T>): Delayed<PromiseSettledResult<Awaited<T>>[]>
export function eachSettled(items: Iterable<unknown>): Delayed<unknown[]> {
  warnOfStrayOptions(arguments[1], 'eachSettled')
  const settlements = inputsOf(items, 'eachSettled').map((input) =>
    input instanceof Cell ? new Settlement(input) : { status: 'fulfilled', value: input },
  )
  return new Delayed(new Assembly(settlements, (outcomes) => outcomes))
}

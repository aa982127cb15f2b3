import { isThenable } from '../../tasks/index.js'
import { cancelCell, Cell, cellOfPromise } from './cell.js'
import { Failure } from './failure.js'
import { Inputs, type InputsUser } from './inputs.js'

/** The key under which a `Delayed` has its cell. */
export const CELL: unique symbol = Symbol('cell')

/** The cell of a `Delayed`, and anything else as it is. */
export function unwrap(value: unknown): unknown {
  return (typeof value === 'object' && (value as { [CELL]?: Cell } | null)?.[CELL]) || value
}

/** Like `unwrap`, but a promise too becomes a cell. */
export function toInput(value: unknown): unknown {
  const input = unwrap(value)
  return input === value && isThenable(input) ? cellOfPromise(input) : input
}

const first = (values: unknown[]): unknown => values[0]

/** A value that is computed here from others, once somebody wants it. */
export class Derived extends Cell implements InputsUser {
  private begun = false
  private stopped = false

  /** `compute` may return a `Delayed` or a promise. */
  constructor(
    private inputs: unknown[] | undefined,
    private compute: ((values: unknown[]) => unknown) | undefined,
  ) {
    super()
  }

  protected override get isDormant(): boolean {
    return !this.begun
  }

  override begin(): void {
    if (this.begun) return
    this.begun = true
    Inputs.gather(this.inputs!, this)
  }

  override stop(): readonly Cell[] {
    this.stopped = true
    return this.inputs?.filter((input) => input instanceof Cell) ?? []
  }

  onInputs(values: unknown[]): void {
    const { compute } = this
    // Letting go of the inputs lets a long chain be collected behind its newest link.
    this.inputs = this.compute = undefined
    let result: unknown
    try {
      result = toInput(compute!(values))
    } catch (error) {
      return this.fail(new Failure(error))
    }
    if (!(result instanceof Cell)) return this.fulfil(result)
    // A job that is called only now was not there to be cancelled.
    if (this.stopped) cancelCell(result)
    this.compute = first
    Inputs.gather((this.inputs = [result]), this)
  }

  onInputFailed(failure: Failure): void {
    // The inputs stay, so that `cancel()` still reaches those that run on.
    this.compute = undefined
    this.fail(failure)
  }
}

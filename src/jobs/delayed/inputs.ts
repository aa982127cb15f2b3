import { Cell, type Listener } from './cell.js'
import type { Failure } from './failure.js'

/** What waits for inputs. Exactly one of these is called, once. */
export interface InputsUser {
  onInputs(values: unknown[]): void
  onInputFailed(failure: Failure): void
}

/** Waits for the cells among some values, and observes them all. */
export class Inputs implements Listener {
  private missing = 1
  private failure: Failure | undefined = undefined

  private constructor(
    private values: unknown[],
    private readonly user: InputsUser,
  ) {}

  /** Takes `values` over, and replaces each cell in it with its value. */
  static gather(values: unknown[], user: InputsUser): void {
    const inputs = new Inputs(values, user)
    for (const value of values) {
      if (!(value instanceof Cell)) continue
      inputs.missing++
      value.listen(inputs)
    }
    inputs.countDown()
  }

  onSettled({ failure }: Cell): void {
    if (failure === undefined) return this.countDown()
    if (this.failure !== undefined) return this.failure.cover(failure)
    this.failure = failure
    this.values = []
    this.user.onInputFailed(failure)
  }

  private countDown(): void {
    if (--this.missing > 0) return
    const { values } = this
    for (let index = 0; index < values.length; index++) {
      const value = values[index]
      if (value instanceof Cell) values[index] = value.value
    }
    this.user.onInputs(values)
  }
}

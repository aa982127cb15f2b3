import { CapturedContext } from '../../tasks/index.js'
import { Cell, type Listener } from './cell.js'
import type { Failure } from './failure.js'

/** What waits for inputs. Exactly one of these is called, once. */
export interface InputsUser {
  onInputs(values: unknown[]): void
  onInputFailed(failure: Failure): void
}

/** Hands the inputs to `user` in the context in which this was made, whoever settles the last one. */
export class InCallersContext extends CapturedContext implements InputsUser {
  constructor(private readonly user: InputsUser) {
    super()
  }

  onInputs(values: unknown[]): void {
    this.runOnce(() => this.user.onInputs(values))
  }

  onInputFailed(failure: Failure): void {
    this.user.onInputFailed(failure)
  }
}

/** Waits for the cells among some values, and observes them all. */
export class Inputs implements Listener {
  /** The cells that have no value yet, and one more until all of them are listened to. */
  protected missing = 1
  protected failure: Failure | undefined = undefined

  protected constructor(
    protected values: unknown[],
    protected readonly user: InputsUser,
  ) {}

  /** Takes `values` over, and replaces each cell in it with its value. */
  static gather(values: unknown[], user: InputsUser): void {
    new Inputs(values, user).listenToAll()
  }

  onSettled({ failure }: Cell): void {
    if (failure === undefined) return this.countDown()
    if (this.failure !== undefined) return this.failure.cover(failure)
    this.failure = failure
    this.values = []
    this.user.onInputFailed(failure)
  }

  protected listenToAll(): void {
    for (const value of this.values) {
      if (!(value instanceof Cell)) continue
      this.missing++
      value.listen(this)
    }
    this.countDown()
  }

  /** Every cell has its value. */
  protected deliver(): void {
    const { values } = this
    for (let index = 0; index < values.length; index++) {
      const value = values[index]
      if (value instanceof Cell) values[index] = value.value
    }
    this.user.onInputs(values)
  }

  private countDown(): void {
    if (--this.missing === 0) this.deliver()
  }
}

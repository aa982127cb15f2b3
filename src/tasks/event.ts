import { checkpoint } from './cancel-scope.js'
import { explainUnboundCalls } from './unbound.js'
import { WaitQueue } from './wait-queue.js'

/** A flag that tasks can wait for. Once set it stays set: make a new one for the next time. */
export class Event {
  static {
    explainUnboundCalls(this, 'event')
  }

  readonly #waiting = new WaitQueue('Event.wait')
  #isSet = false

  /** Whether `set()` has been called. */
  get isSet(): boolean {
    return this.#isSet
  }

  /** Sets the flag and wakes every waiting task, in the order in which they came. */
  set(): void {
    this.#isSet = true
    this.#waiting.resolveAll()
  }

  /** Waits until the flag is set. A checkpoint even if it is set already. */
  wait(): Promise<void> {
    return this.#isSet ? checkpoint() : this.#waiting.wait()
  }

  /** How many tasks are waiting. */
  statistics(): { tasksWaiting: number } {
    return { tasksWaiting: this.#waiting.size }
  }
}

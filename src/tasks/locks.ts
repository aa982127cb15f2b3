import { expectCount, expectFunction, WouldBlock } from './errors.js'
import { fairTurn, READY, rejectFairly } from './fairness.js'
import { currentFrame } from './frame.js'
import { warnOfUnknownOptions } from './options.js'
import { currentCancellation } from './scope.js'
import { explainUnboundCalls } from './unbound.js'
import { WaitQueue } from './wait-queue.js'

// Subclasses need these two members, and symbols keep them out of users' reach.
const FREE: unique symbol = Symbol('free')
const ON_TAKEN: unique symbol = Symbol('onTaken')

/** Permits that go to tasks in the order in which they asked. */
export abstract class Permits {
  static {
    explainUnboundCalls(this, 'lock')
  }

  readonly #name: string
  readonly #waiting: WaitQueue
  #free: number

  protected constructor(name: string, free: number) {
    this.#name = name
    this.#waiting = new WaitQueue(`${name}.acquire`)
    this.#free = free
  }

  /** Waits for its turn. If cancelled, it has acquired nothing. */
  acquire(): Promise<void> {
    const frame = currentFrame()
    const cancelled = currentCancellation(frame)
    if (cancelled !== undefined) return rejectFairly(cancelled)
    if (this.#free <= 0) return this.#waiting.wait(undefined, frame)
    this.#take()
    return fairTurn() ?? READY
  }

  /** Like `acquire`, but throws `WouldBlock` rather than wait. */
  acquireNowait(): void {
    if (this.#free <= 0) throw new WouldBlock(`The ${this.#name} is not free`)
    this.#take()
  }

  /** Gives back what `acquire` took, to the task that has waited longest if there is one. */
  abstract release(): void

  /** Acquires, runs `body`, and releases however that ends. */
  async run<T>(body: () => T | PromiseLike<T>): Promise<T> {
    expectFunction(body, `${this.#name}.run`)
    await this.acquire()
    try {
      return await body()
    } finally {
      this.release()
    }
  }

  /** How many tasks are waiting. */
  statistics(): { tasksWaiting: number } {
    return { tasksWaiting: this.#waiting.size }
  }

  protected get [FREE](): number {
    return this.#free
  }

  /** Hands permits straight to waiting tasks, so that a newcomer cannot get in between. */
  protected set [FREE](free: number) {
    this.#free = free
    while (this.#free > 0 && this.#waiting.size > 0) {
      this.#take()
      this.#waiting.shift()!.resolve()
    }
  }

  protected [ON_TAKEN](): void {}

  #take(): void {
    this.#free--
    this[ON_TAKEN]()
  }
}

/** A fair mutex. It is not re-entrant, and it has no owner: any task may release it. */
export class Lock extends Permits {
  static {
    explainUnboundCalls(this, 'lock')
  }

  constructor() {
    super('Lock', 1)
  }

  /** Whether some task holds it. */
  get locked(): boolean {
    return this[FREE] === 0
  }

  override release(): void {
    if (!this.locked) throw new Error('Cannot release a Lock that is not held.')
    this[FREE] = 1
  }
}

/** A fair counter of permits. To bound how much runs at once, prefer `CapacityLimiter`. */
export class Semaphore extends Permits {
  static {
    explainUnboundCalls(this, 'semaphore')
  }

  /** The value beyond which `release` throws. */
  readonly maxValue: number

  constructor(initialValue: number, options: { maxValue?: number } = {}) {
    const { maxValue = Infinity } = options
    warnOfUnknownOptions(options, { maxValue: true }, 'Semaphore')
    expectCount(initialValue, 0, "A Semaphore's initial value")
    expectCount(maxValue, initialValue, "A Semaphore's maxValue")
    super('Semaphore', initialValue)
    this.maxValue = maxValue
  }

  /** How many permits are free. */
  get value(): number {
    return this[FREE]
  }

  override release(): void {
    if (this[FREE] + 1 > this.maxValue) {
      throw new RangeError(`Cannot release a Semaphore beyond its maxValue of ${this.maxValue}.`)
    }
    this[FREE]++
  }
}

/** A fair bound on how many tasks do something at once, which can change while they do. */
export class CapacityLimiter extends Permits {
  static {
    explainUnboundCalls(this, 'limiter')
  }

  #total = 0
  #borrowed = 0

  constructor(totalTokens: number) {
    super('CapacityLimiter', 0)
    this.totalTokens = totalTokens
  }

  /** The bound. Raising it admits waiting tasks at once; lowering it lets holders finish. */
  get totalTokens(): number {
    return this.#total
  }

  set totalTokens(total: number) {
    expectCount(total, 0, "A CapacityLimiter's totalTokens")
    this.#total = total
    this[FREE] = total - this.#borrowed
  }

  /** How many tokens are held. */
  get borrowedTokens(): number {
    return this.#borrowed
  }

  /** How many tokens could be acquired without waiting. */
  get availableTokens(): number {
    return Math.max(0, this[FREE])
  }

  override release(): void {
    if (this.#borrowed === 0) throw new Error('Cannot release a CapacityLimiter that nobody holds.')
    this.#borrowed--
    this[FREE]++
  }

  protected override [ON_TAKEN](): void {
    this.#borrowed++
  }
}

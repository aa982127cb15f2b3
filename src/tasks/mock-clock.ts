import { type Duration, parseDuration } from './duration.js'
import { showValue } from './errors.js'
import { realTime } from './fairness.js'
import { type OptionNames, warnOfUnknownOptions } from './options.js'
import { type Clock, timelineOf } from './timeline.js'
import { explainUnboundCalls } from './unbound.js'

/** How a `MockClock` starts out. */
export interface MockClockOptions {
  /** Clock milliseconds for each real one. The default, 0, stands still. */
  rate?: number | undefined
  /** `true` jumps to the next deadline as soon as every task waits; a duration, after that long. */
  autojump?: boolean | Duration | undefined
}

const OPTIONS: OptionNames<MockClockOptions> = { rate: true, autojump: true }

/**
 * A clock for tests, which starts at 0 and moves as told.
 *
 * Autojump holds back while a job, process, thread or file operation of this library is pending.
 * It cannot see other real waits, such as a `fetch`: give it a duration that outlasts them.
 */
export class MockClock implements Clock {
  static {
    explainUnboundCalls(this, 'clock', ['start'])
  }

  #base = 0
  #realBase = realTime()
  #rate = 0
  #autojump: boolean | Duration = false

  constructor(options: MockClockOptions = {}) {
    const { rate = 0, autojump = false } = options
    warnOfUnknownOptions(options, OPTIONS, 'MockClock')
    this.rate = rate
    this.autojump = autojump
  }

  /** Clock milliseconds for each real one. */
  get rate(): number {
    return this.#rate
  }

  set rate(rate: number) {
    if (!Number.isFinite(rate) || rate < 0) {
      throw new RangeError(
        `A clock's rate must be finite and 0 or more, but got ${showValue(rate)}.`,
      )
    }
    this.#rebase(this.currentTime())
    this.#rate = rate
    timelineOf(this).refresh()
  }

  /** Whether, or after how much real idleness, the clock jumps to the next deadline. */
  get autojump(): boolean | Duration {
    return this.#autojump
  }

  set autojump(autojump: boolean | Duration) {
    let threshold = autojump === true ? 0 : Infinity
    if (typeof autojump !== 'boolean') threshold = parseDuration(autojump, 'autojump')
    this.#autojump = autojump
    const timeline = timelineOf(this)
    const jumpTo = (deadline: number): void => this.#jumpTo(deadline)
    timeline.autojump = threshold === Infinity ? undefined : { threshold, jumpTo }
    timeline.refresh()
  }

  /** Moves the clock forward, and wakes or cancels whatever is then due. */
  jump(duration: Duration): void {
    const distance = parseDuration(duration)
    if (distance === Infinity) throw new RangeError('A clock can only jump a finite distance.')
    this.#jumpTo(this.currentTime() + distance)
  }

  start(): void {}

  currentTime(): number {
    return this.#rate === 0 ? this.#base : this.#base + (realTime() - this.#realBase) * this.#rate
  }

  sleepTimeUntil(deadline: number): number {
    const left = deadline - this.currentTime()
    return left <= 0 ? 0 : left / this.#rate
  }

  #rebase(time: number): void {
    this.#base = time
    this.#realBase = realTime()
  }

  #jumpTo(time: number): void {
    this.#rebase(Math.max(time, this.currentTime()))
    timelineOf(this).refresh()
  }
}

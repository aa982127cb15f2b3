// Timers that keep real time while a user's test mocks Node's. The library's own waits would
// otherwise never end. The build puts these in place of `node:timers`, the global timer functions
// and `process.nextTick` in every other module (see scripts/bundle.mjs).
import * as timers from 'node:timers'
import type { scheduler as Scheduler } from 'node:timers/promises'

type Callback = (...args: unknown[]) => void

/** node:test's mocks have other names. Those of sinon, Jest and Vitest point to their clock. */
function isMock(fn: { name: string }, name: string): boolean {
  return fn.name !== name || 'clock' in fn || '_isMockFunction' in fn
}

/** What the mocks leave alone: they replace at most the object's own `wait`, not its class's. */
function realScheduler(): typeof Scheduler {
  const { scheduler } = require('node:timers/promises') as { scheduler: typeof Scheduler }
  const methods = Object.getPrototypeOf(scheduler) as typeof Scheduler
  return { wait: methods.wait.bind(scheduler), yield: methods.yield.bind(scheduler) }
}

/** Stands in for a Timeout or an Immediate, where the mocks came before the library. */
class SpareTimer {
  #waiting: AbortController | undefined
  #isRef = true
  #due = 0

  constructor(
    private readonly act: () => void,
    /** Undefined for an immediate. */
    private readonly delay?: number,
    private readonly repeats = false,
  ) {
    this.refresh()
  }

  refresh(): this {
    this.#due = process.uptime() * 1000 + (this.delay ?? 0)
    this.#wait()
    return this
  }

  ref(isRef = true): this {
    this.#isRef = isRef
    if (this.#waiting && this.delay !== undefined) this.#wait()
    return this
  }

  unref(): this {
    return this.ref(false)
  }

  close(): void {
    this.#waiting?.abort()
    this.#waiting = undefined
  }

  #wait(): void {
    this.close()
    const { signal } = (this.#waiting = new AbortController())
    const left = Math.max(1, Math.ceil(this.#due - process.uptime() * 1000))
    const options = { signal, ref: this.#isRef }
    const scheduler = realScheduler()
    const passed = this.delay === undefined ? scheduler.yield() : scheduler.wait(left, options)
    passed.then(
      () => {
        if (signal.aborted) return
        this.#waiting = undefined
        if (this.repeats) this.refresh()
        this.act()
      },
      // It was cleared.
      () => {},
    )
  }
}

const soon = (act: Callback, ...args: unknown[]): SpareTimer => new SpareTimer(() => act(...args))
const clear = (timer?: SpareTimer): void => timer?.close()
const SPARES = {
  setTimeout: (act: Callback, delay = 1, ...args: unknown[]) =>
    new SpareTimer(() => act(...args), delay),
  setInterval: (act: Callback, delay = 1, ...args: unknown[]) =>
    new SpareTimer(() => act(...args), delay, true),
  setImmediate: soon,
  clearTimeout: clear,
  clearInterval: clear,
  clearImmediate: clear,
}

const areMocked = (['setTimeout', 'setInterval', 'setImmediate'] as const).some((name) =>
  isMock(timers[name], name),
)

// They are taken now, so that a mock which comes later does not reach them.
export const {
  setTimeout,
  setInterval,
  setImmediate,
  clearTimeout,
  clearInterval,
  clearImmediate,
} = areMocked ? (SPARES as unknown as typeof timers) : timers

// oxlint-disable-next-line typescript/unbound-method -- it uses no `this`
const { nextTick: foundNextTick } = process
export const nextTick = isMock(foundNextTick, 'nextTick') ? soon : foundNextTick

export function queueMicrotask(act: () => void): void {
  void Promise.resolve().then(act)
}

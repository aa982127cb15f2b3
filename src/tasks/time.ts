import { clearInterval, setImmediate, setInterval } from 'node:timers'
import type { Alarm } from './alarm-heap.js'
import { type Duration, expectDeadline, parseDuration } from './duration.js'
import { type Cancelled, expectFunction, showValue } from './errors.js'
import { fairTurn } from './fairness.js'
import { currentFrame, detached, Frame, runInFrame } from './frame.js'
import { warnOfStrayOptions } from './options.js'
import { throwIfCancelled } from './scope.js'
import {
  type Clock,
  currentTimeline,
  LONGEST_TIMEOUT,
  type Timeline,
  timelineOf,
} from './timeline.js'
import { park, Parked } from './waiter.js'

/** The time on the current clock, in milliseconds. Monotonic, and unrelated to `Date.now()`. */
export function currentTime(): number {
  return currentTimeline().clock.currentTime()
}

class Sleeper extends Parked<void> {
  private readonly alarm: Alarm

  constructor(
    private readonly timeline: Timeline,
    deadline: number,
  ) {
    super()
    this.alarm = timeline.schedule(deadline, this)
  }

  onAlarm(): void {
    this.resolve()
  }

  override onAbort(cancelled: Cancelled): void {
    this.timeline.unschedule(this.alarm)
    this.reject(cancelled)
  }

  override describe(): string {
    return `sleep (${Math.ceil(this.alarm.at - this.timeline.clock.currentTime())} ms left)`
  }
}

/** A whole turn of the event loop, which is what a Node programmer means by sleeping for 0. */
async function yieldToLoop(): Promise<void> {
  await park<void>('sleep (0 ms left)', (wakeup) => {
    void fairTurn()
    setImmediate(() => wakeup.resolve())
    return () => 'aborted'
  })
  throwIfCancelled()
}

/** Waits until the clock reaches `deadline`. A checkpoint even if it has already. */
export async function sleepUntil(deadline: number): Promise<void> {
  expectDeadline(deadline)
  warnOfStrayOptions(arguments[1], 'sleepUntil')
  await waitUntil(deadline)
}

function waitUntil(deadline: number): Promise<void> {
  if (deadline === Infinity) return sleepForever()
  const frame = currentFrame()
  const timeline = currentTimeline(frame)
  if (deadline <= timeline.clock.currentTime()) return yieldToLoop()
  const sleeper = new Sleeper(timeline, deadline)
  sleeper.wait(frame)
  return sleeper.promise
}

/** Waits for `duration`, which may be of any length. `sleep(0)` lets the event loop turn once. */
export async function sleep(duration: Duration): Promise<void> {
  warnOfStrayOptions(arguments[1], 'sleep')
  await waitUntil(currentTime() + parseDuration(duration))
}

let endlessSleepers = 0
let keepAlive: NodeJS.Timeout | undefined

/** Waits until cancelled, and keeps the program alive meanwhile. */
export function sleepForever(): Promise<never> {
  return park('sleepForever', () => {
    if (endlessSleepers++ === 0) keepAlive = detached(() => setInterval(() => {}, LONGEST_TIMEOUT))
    return () => {
      if (--endlessSleepers === 0) clearInterval(keepAlive)
      return 'aborted'
    }
  })
}

/** Calls `fn` with its sleeps and deadlines on `clock`, and returns whatever it does. */
export function onClock<R>(clock: Clock, fn: () => R): R {
  for (const method of ['start', 'currentTime', 'sleepTimeUntil'] as const) {
    if (typeof clock?.[method] === 'function') continue
    throw new TypeError(`A clock needs a ${method}() method, which ${showValue(clock)} lacks.`)
  }
  const timeline = timelineOf(clock)
  if (!timeline.started) clock.start()
  timeline.started = true
  const { scope, task, ambients } = currentFrame()
  return runInFrame(new Frame(scope, timeline, task, ambients), fn)
}

/** Runs `body` with its sleeps and deadlines on `clock`. Enclosing scopes keep their own clock. */
export async function withClock<T>(clock: Clock, body: () => T | PromiseLike<T>): Promise<T> {
  expectFunction(body, 'withClock')
  return await onClock(clock, () => Promise.resolve(body()))
}

import type { Scope } from './scope.js'
import { createStorage } from './storage.js'
import type { Timeline } from './timeline.js'

/** A child of a nursery. It is an identity and a name: its state lives in its promise. */
export interface Task {
  readonly name: string
}

/** The values of all ambients, by slot. Never changed once made. */
export type Ambients = readonly unknown[]

/** Everything that follows code across `await`. Undefined stands for the program's default. */
export class Frame {
  constructor(
    readonly scope: Scope | undefined,
    readonly timeline: Timeline | undefined,
    readonly task: Task | undefined,
    readonly ambients: Ambients,
  ) {}
}

// One storage for everything, since on Node 20 each one more slows every promise.
const storage = createStorage<Frame>()
const EMPTY = new Frame(undefined, undefined, undefined, [])

/** The frame of the running code. */
export function currentFrame(): Frame {
  return storage.getStore() ?? EMPTY
}

/** Calls `fn` in `frame`, which all that it starts inherits. */
export function runInFrame<A extends unknown[], R>(
  frame: Frame,
  fn: (...args: A) => R,
  ...args: A
): R {
  return storage.run(frame, fn, ...args)
}

/** Calls `fn` with no scope, clock, task or ambient value: for what outlives its caller. */
export function detached<R>(fn: () => R): R {
  return storage.run(undefined, fn)
}

/** A value that follows code across `await` and into child tasks. */
export interface Ambient<T> {
  get(): T | undefined
  /** Calls `fn` with the value set. */
  run<R>(value: T | undefined, fn: () => R): R
  /** `base` (by default the current values) with this one set, for `Scope.run`. Calls chain. */
  bind(value: T | undefined, base?: Ambients): Ambients
}

let slots = 0

/** Makes an ambient. Call it at a module's top level: each takes a slot for good. */
export function createAmbient<T>(): Ambient<T> {
  const slot = slots++
  const bind = (value: T | undefined, base = currentFrame().ambients): Ambients => {
    const ambients = base.slice()
    ambients[slot] = value
    return ambients
  }
  return {
    bind,
    get: () => currentFrame().ambients[slot] as T | undefined,
    run(value, fn) {
      const { scope, timeline, task, ambients } = currentFrame()
      return storage.run(new Frame(scope, timeline, task, bind(value, ambients)), fn)
    },
  }
}

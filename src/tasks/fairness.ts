import { setImmediate } from 'node:timers'
import { detached } from './frame.js'

/** How long ready operations may follow one another before timers and sockets get a turn. */
const SLICE_MS = 2

/** A promise that is already fulfilled, to save making one. */
export const READY: Promise<void> = Promise.resolve()

let sliceEnd: number | undefined
let turn: Promise<void> | undefined
let endTurn: (() => void) | undefined
let steps = 0

/** Monotonic real time in milliseconds. */
export function realTime(): number {
  return process.uptime() * 1000
}

function onTurn(): void {
  if (endTurn !== undefined) steps++
  endTurn?.()
  sliceEnd = turn = endTurn = undefined
}

function startSlice(): void {
  setImmediate(onTurn)
}

/**
 * Call this whenever an operation completes without the event loop's help. It mostly returns
 * undefined; once such operations have held the loop for a while, it returns a promise for the
 * loop's next turn, which the caller waits for before it lets its task go on.
 */
export function fairTurn(): Promise<void> | undefined {
  steps++
  if (turn !== undefined) return turn
  if (sliceEnd === undefined) {
    sliceEnd = realTime() + SLICE_MS
    detached(startSlice)
  } else if (realTime() > sliceEnd) {
    turn = new Promise((resolve) => (endTurn = resolve))
  }
  return turn
}

/** A promise for the result of an operation that did not have to wait. */
export function resolveFairly<T>(value: T): Promise<T> {
  return fairTurn()?.then(() => value) ?? Promise.resolve(value)
}

/** A promise for the failure of an operation that did not have to wait. */
export function rejectFairly(error: unknown): Promise<never> {
  return fairTurn()?.then(() => Promise.reject(error)) ?? Promise.reject(error)
}

/** Changes whenever a task makes progress. If it stands still for a turn, every task waits. */
export function progress(): number {
  return steps
}

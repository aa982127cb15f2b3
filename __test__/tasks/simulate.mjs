import test from 'ava'
import { withCancelScope, withClock } from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'

/** A test on a clock that jumps whenever every task waits, so `sleep(1)` lets all others settle. */
export function simulate(title, body) {
  test(title, (t) => withClock(new MockClock({ autojump: true }), () => body(t)))
}

/** Runs `body` in a scope that is cancelled from the start. */
export function whileCancelled(body) {
  return withCancelScope(body, { deadline: -Infinity })
}

/** Runs cleanup that a cancellation must not interrupt. */
export function shielded(body) {
  return withCancelScope(body, { shield: true })
}

/** Everything that an async iterable yields. */
export async function collect(iterable) {
  const values = []
  for await (const value of iterable) values.push(value)
  return values
}

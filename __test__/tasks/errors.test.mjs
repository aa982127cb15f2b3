import { createRequire } from 'node:module'
import test from 'ava'
import { Cancelled, TooSlowError } from 'grain-scheduler'
import { mergeErrors } from '../../dist/tasks/index.js'

test('instanceof holds across two copies of the package', (t) => {
  const require = createRequire(import.meta.url)
  const path = require.resolve('../../dist/library.js')
  delete require.cache[path]
  const copy = require(path)('tasks/errors.js')
  t.not(copy.Cancelled, Cancelled)
  t.true(new copy.Cancelled() instanceof Cancelled)
  t.false(new copy.Cancelled() instanceof TooSlowError)
  t.false(null instanceof Cancelled)
  t.regex(new TooSlowError('late').stack, /^TooSlowError: late/)
})

test("a user's subclass does not claim its parent's instances", (t) => {
  class Mine extends TooSlowError {}
  t.true(new Mine() instanceof Mine)
  t.true(new Mine() instanceof TooSlowError)
  t.false(new TooSlowError() instanceof Mine)
})

test('merging keeps what was suppressed earlier and lists no error twice', (t) => {
  const [a, b, c] = ['a', 'b', 'c'].map((text) => new Error(text))
  t.is(mergeErrors([mergeErrors([a, a, b]), b, c]), a)
  t.deepEqual(a.suppressed, [b, c])
})

test('a first error that cannot carry the others gives an AggregateError', (t) => {
  const later = new Error('later')
  const taken = Object.assign(new Error('taken'), { suppressed: new Error('not a list') })
  for (const first of ['text', undefined, Object.freeze(new Error('frozen')), taken]) {
    t.is(mergeErrors([first]), first)
    const merged = mergeErrors([first, later])
    t.true(merged instanceof AggregateError)
    t.deepEqual(merged.errors, [first, later])
  }
})

import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import { stat } from 'node:fs'

import test from 'ava'
import fc from 'fast-check'

import { createStorage } from '../../dist/tasks/storage.js'

const ours = createStorage()
const nodes = new AsyncLocalStorage()
const within = (value, fn) => ours.run(value, () => nodes.run(value, fn))

/** The ways in which code can go on. */
const HOPS = [
  (next) => next(),
  (next) => void Promise.resolve().then(next),
  async (next) => (await Promise.resolve(), await Promise.resolve(), next()),
  // oxlint-disable-next-line unicorn/no-thenable -- it runs as a job of its own
  (next) => void Promise.resolve({ then: next }),
  (next) => queueMicrotask(next),
  (next) => process.nextTick(next),
  (next) => setImmediate(() => next()),
  (next) => setTimeout(() => next()),
  (next) => stat('.', next),
  (next) => within('other', AsyncResource.bind(next)),
  (next) => new AsyncResource('test').runInAsyncScope(next),
  (next) => within('a', next),
  (next) => within('b', next),
  (next) => within(undefined, next),
]

test("the storage gives the answers of Node's own, in tasks that interleave", async (t) => {
  const differences = []
  const found = new Set()
  const compare = () => {
    found.add(ours.getStore())
    if (ours.getStore() !== nodes.getStore()) differences.push([ours.getStore(), nodes.getStore()])
  }
  const walk = (hops, done) => {
    compare()
    if (hops.length === 0) return done()
    void HOPS[hops[0]](() => walk(hops.slice(1), done))
    compare()
  }
  const tasks = fc.array(fc.array(fc.nat(HOPS.length - 1), { minLength: 5 }), { minLength: 2 })
  for (const paths of fc.sample(tasks, { seed: 3, numRuns: 200 })) {
    await Promise.all(paths.map((hops) => new Promise((done) => walk(hops, done))))
  }
  t.deepEqual(differences, [])
  t.true(found.has('a') && found.has('b') && found.has(undefined))
})

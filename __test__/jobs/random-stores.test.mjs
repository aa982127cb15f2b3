import { AsyncLocalStorage } from 'node:async_hooks'
import { EventEmitter } from 'node:events'

import test from 'ava'
import fc from 'fast-check'
import * as grain from 'grain-scheduler'

import { project } from '../programs.mjs'
import { fail, increment } from './functions.mjs'

const { Cores, delayed, lift, openNursery } = grain
const user = new AsyncLocalStorage()
const branch = delayed((visit) => visit())
const waitingBranch = delayed((_input, visit) => visit())
const visits = []
const visitStored = delayed((index) => visits[index](), { cache: true, name: 'visit', version: 1 })

/** A promise for the outcome of `visit`, which `start` has something else call. */
function viaCallback(start, visit) {
  return new Promise((resolve) => start(() => resolve(visit())))
}

/** The same for the `retryIf` of a job that fails. */
function viaRetry(job, input, visit) {
  return viaCallback(
    (retryIf) =>
      job
        .with({ retries: 1, retryIf })(input)
        .catch(() => {}),
    visit,
  )
}

/**
 * The ways to have the library run `visit`. `shared` holds what a whole tree uses, and what was
 * therefore made under another store.
 */
const WAYS = {
  startSoon: (visit, shared) => viaCallback((fn) => shared.nursery.startSoon(fn), visit),
  limited: (visit, shared) => viaCallback((fn) => shared.limited.startSoon(fn), visit),
  start: (visit, shared) =>
    viaCallback((fn) => shared.limited.start((started) => started(fn())), visit),
  nursery: (visit) => openNursery((n) => n.startSoon(visit)),
  scope: (visit) => grain.failAfter('1h', visit),
  lock: (visit, shared) => viaCallback((fn) => shared.lock.run(fn), visit),
  listener: (visit) =>
    viaCallback((fn) => {
      const emitter = new EventEmitter().on('go', grain.bindScope(fn))
      user.run('emitter', () => setImmediate(() => emitter.emit('go')))
    }, visit),
  async stream(visit) {
    for await (const _ of grain.streamFrom(visit));
  },
  channel: (visit) => grain.openChannelFrom(({ send }) => user.run('sender', send, 1), visit),
  opener: (visit) => grain.gatherContexts([(use) => visit().then(use)], () => {}),
  async token(visit) {
    const token = grain.threadToken({ visit })
    await user.run('thread', grain.fromThread(token).visit)
    await token.close()
  },
  afterLeaf: (visit) => increment(1).then(visit),
  afterShared: (visit, shared) => shared.leaf.then(visit),
  map: (visit) => increment(1).map(visit),
  mapOfShared: (visit, shared) => shared.leaf.map(visit),
  lift: (visit, shared) => lift(visit)(increment(1), shared.leaf),
  branch: (visit) => branch(visit),
  waitingBranch: (visit, shared) => waitingBranch(increment(shared.leaf), visit),
  call: (visit, shared) => shared.leaf.map(() => ({ visit })).call('visit'),
  retryIf: (visit) => viaRetry(fail.with(Cores(1)), 'plain', visit),
  waitingRetryIf: (visit) => viaRetry(fail.with(Cores(1)), increment(1), visit),
  branchRetryIf: (visit) => viaRetry(fail, increment(1), visit),
  cachedBranch: (visit, shared) => visitStored(visits.push(visit) - 1, increment(shared.leaf)),
  cachedRetryIf: (visit) => viaRetry(fail.with(Cores(1), { cache: true }), increment(1), visit),
  getter: (visit) =>
    viaCallback((fn) => {
      let isCalled = false
      const later = {
        get read() {
          return void (isCalled ||= (queueMicrotask(fn), true))
        },
      }
      increment(increment(1).map(() => later))
    }, visit),
  async mapSource(visit) {
    const results = increment.map({
      [Symbol.asyncIterator]: () => ({ next: () => visit().then(() => ({ done: true })) }),
    })
    await user.run('consumer', () => results.next())
  },
  async mapForAnother(visit) {
    const results = branch.map([visit])
    await user.run('consumer', async () => {
      for await (const _ of results);
    })
  },
  async lazyMap(visit) {
    for await (const _ of branch.map([visit]));
  },
}

const { node: trees } = fc.letrec((tie) => ({
  node: fc.record({
    way: fc.constantFrom(...Object.keys(WAYS)),
    hasStore: fc.nat(5).map(Boolean),
    children: fc.oneof(
      { maxDepth: 4 },
      fc.constant([]),
      ...Array(3).fill(fc.array(tie('node'), { maxLength: 3 })),
    ),
  }),
}))

/** Runs `body` with a nursery that was opened under a store of its own. */
function withNursery(limit, body) {
  return user.run('owner', openNursery, body, { limit })
}

test('in random trees of tasks, jobs and callbacks, each sees the store of its caller', async (t) => {
  const wrong = []
  const visited = new Set()
  let stores = 0

  function call({ way, hasStore, children }, shared) {
    const store = hasStore ? `user ${++stores}` : undefined
    const check = (when) => {
      if (user.getStore() !== store) wrong.push(`${way} ${when}: ${user.getStore()} for ${store}`)
    }
    const visit = async () => {
      visited.add(way)
      check('at its start')
      await Promise.all(children.map((child) => call(child, shared)))
      check('after its children')
    }
    return user.run(store, async () => {
      await WAYS[way](visit, shared)
      check('in its caller')
    })
  }

  const forests = fc.sample(fc.array(trees, { minLength: 3, maxLength: 5 }), {
    seed: 14,
    numRuns: 60,
  })
  async function main() {
    for (const forest of forests) {
      await withNursery(Infinity, (nursery) =>
        withNursery(1, (limited) => {
          const shared = { nursery, limited, lock: new grain.Lock(), leaf: increment(0) }
          return Promise.all(forest.map((tree) => call(tree, shared)))
        }),
      )
    }
  }
  await user.run('mission', grain.run, main, { local: Cores(1), cache: project(t) })
  t.deepEqual(wrong.slice(0, 10), [])
  t.deepEqual([...visited].sort(), Object.keys(WAYS).sort())
})

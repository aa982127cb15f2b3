import test from 'ava'
import * as grain from 'grain-scheduler'

import { program, project } from '../programs.mjs'
import { both, isPartOf, plainPair } from './functions.mjs'

const { Cores, delayed, delayedValue, each, Event, run } = grain
const leaf = both.with(Cores(1))
const later = delayed(async (gate, value) => (await gate.wait(), value))
const local = Cores(1)

// Each makes a call with `list`, which is `[1]` and about to change, and `slow`, which will be 0.
// prettier-ignore
const CALLS = {
  'a plain value': [(call, list, slow) => call(list, slow), [[1], 0]],
  'a settled value': [(call, list, slow) => call(delayedValue(list), slow), [[1], 0]],
  'a part of one': [(call, list, slow) => call(delayedValue({ list }).get('list'), slow), [[1], 0]],
  'an item of each': [(call, list, slow) => call(each([list, slow]), 2), [[[1], 0], 2]],
  'a nested item': [(call, list, slow) => call(each([each([delayedValue(list), slow])]), 2), [[[[1], 0]], 2]],
  'the target of set': [(call, list, slow) => call(delayedValue(list).set(1, slow), 2), [[1, 0], 2]],
  'the entry of set': [(call, list, slow) => call(each([slow]).set(1, list), 2), [[0, [1]], 2]],
}

async function checkCalls(t, call) {
  for (const [title, [make, expected]] of Object.entries(CALLS)) {
    const [gate, list] = [new Event(), [1]]
    const job = make(call, list, later(gate, 0))
    list[0] = 'changed'
    gate.set()
    t.deepEqual(await job, expected, title)
  }
}

test('a leaf that waits for one argument gets the others as they were at the call', (t) =>
  run(() => checkCalls(t, leaf), { local }))

test('so does a cached job, whether leaf or branch', (t) =>
  run(
    async () => {
      await checkCalls(t, both.with({ cache: true }))
      await checkCalls(t, leaf.with({ cache: true }))
    },
    { local, cache: project(t) },
  ))

test('a value that comes after the call is as it came, whoever changes it first', (t) =>
  run(
    async () => {
      const [early, late] = [new Event(), new Event()]
      const made = later(early, { inner: { list: [1] } })
      const changing = made.map(({ inner }) => inner.list.push('callback')).then(() => late.set())
      const slow = later(late, 0)
      const jobs = [leaf(made.get('inner').get('list'), slow), leaf(each([made, slow]).get(1), 1)]
      jobs.push(leaf(made, 2), leaf(each([made.get('inner'), slow]), 3))
      early.set()
      await changing
      t.deepEqual(await each(jobs), [
        [[1], 0],
        [0, 1],
        [{ inner: { list: [1] } }, 2],
        [[{ list: [1] }, 0], 3],
      ])
    },
    { local },
  ))

test('calls that share a composition each get it as it was then, also inside a callback', (t) =>
  run(
    async () => {
      const [gate, list] = [new Event(), []]
      const slow = later(gate, 0)
      const all = each([list, slow])
      const jobs = [0, 1, 2].map((index) => (list.push(index), leaf(all, index)))
      await delayedValue({ list }).map((value) => {
        jobs.push(leaf(delayedValue(value).get('list'), 3))
        list.length = 0
      })
      gate.set()
      const firsts = (await each(jobs)).map(([first]) => first)
      t.deepEqual(firsts, [
        [[0], 0],
        [[0, 1], 0],
        [[0, 1, 2], 0],
        [0, 1, 2],
      ])
      t.is((await all)[0], list)
    },
    { local },
  ))

test('arguments that have not changed keep their shared parts, and long chains need no stack', (t) =>
  run(
    async () => {
      const gate = new Event()
      const whole = delayedValue([{}])
      const found = isPartOf(whole, later(gate, (await whole)[0]))
      let chain = later(gate, {})
      for (let step = 0; step < 20_000; step++) chain = chain.set('step', step)
      const last = leaf(chain, 0)
      gate.set()
      t.deepEqual([await found, await last], [true, [{ step: 19_999 }, 0]])
    },
    { local },
  ))

test("an executor's first call of a plain export copies a delayed argument", (t) =>
  grain.openExecutor({ local }, async (executor) => {
    const list = [1]
    executor.submit(local, plainPair, delayedValue(list), list)
    list.push(2)
    for await (const [, value] of executor.results) t.deepEqual(value, [[1], [1]])
  }))

test('a copied view of shared memory warns once, and one that threads share does not', async (t) => {
  const source = `
    import { Cores, delayed, remote, run, toThread } from 'grain-scheduler'
    const first = (view) => view[0]
    const [job, shared] = [delayed(first).with(Cores(1)), remote(first)]
    const view = new Uint8Array(new SharedArrayBuffer(4))
    await toThread(shared, view)
    await run(async () => {
      await job(new Uint8Array(4))
      console.error('now')
      await job(view).add(job({ 0: 1, view }))
    })`
  const { code, stderr } = await program(t, source).ended
  t.is(code, 0)
  t.regex(stderr, /^now\ngrain warn \[values\] A view of a SharedArrayBuffer was copied.*\n$/)
})

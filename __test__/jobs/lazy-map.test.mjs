import { createRequire } from 'node:module'

import test from 'ava'
import * as grain from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'

import '../programs.mjs'
import { echo } from './functions.mjs'

const { mapTasks } = createRequire(import.meta.url)('../../dist/jobs/delayed/lazy-map.js')
const { moveOnAfter, openMemoryChannel, sleep, sleepForever, withCancelScope } = grain
const here = (main) => grain.run(main, { local: false, clock: new MockClock({ autojump: true }) })

async function collect(results) {
  const values = []
  for await (const value of results) values.push(value)
  return values
}

/** Gives 1, and then waits for what no cancel can end. */
async function* stuck() {
  yield 1
  await new Promise(() => {})
}

const MAPS = {
  jobs: (inputs) => echo.map(inputs),
  tasks: (inputs) => mapTasks(async (input) => input, inputs, {}),
}

for (const [kind, map] of Object.entries(MAPS)) {
  test(`a map of ${kind} can be left in every way while its source is quiet`, (t) =>
    here(async () => {
      for await (const _ of map(stuck())) break
      t.true((await moveOnAfter(10, () => collect(map(stuck())))).cancelledCaught)
      const iterator = map(stuck())[Symbol.asyncIterator]()
      t.is((await iterator.next()).value, 1)
      const waiting = iterator.next()
      await sleep(10)
      t.true((await iterator.return()).done)
      t.true((await waiting).done)
    }))

  test(`leaving a map of ${kind} cancels its source's wait, and waits for the cleanup`, (t) =>
    here(async () => {
      const [sender, receiver] = openMemoryChannel(2)
      let cleaned = false
      async function* source() {
        try {
          for (;;) yield await receiver.receive()
        } finally {
          await withCancelScope(() => sleep(100), { shield: true })
          cleaned = true
        }
      }
      await sender.send('first')
      for await (const _ of map(source())) break
      t.true(cleaned)
      await sender.send('second')
      t.is(receiver.receiveNowait(), 'second')
    }))
}

test('a map whose source was cut short does not look complete', (t) =>
  here(async () => {
    async function* source() {
      yield 1
      await sleepForever().catch(() => {})
    }
    let results
    await moveOnAfter(10, async () => {
      results = echo.map(source())
      await results.next()
      await sleepForever()
    })
    await t.throwsAsync(collect(results), { instanceOf: grain.JobCancelled })
  }))

test('a map of tasks starts each before its source goes on, and an error cancels the rest', (t) =>
  here(async () => {
    function* reusing() {
      for (const box = [3]; box[0] > 0; box[0]--) yield box
    }
    const wait = ([millis]) => sleep(millis).then(() => millis)
    t.deepEqual(await collect(mapTasks(wait, reusing(), {})), [3, 2, 1])
    t.deepEqual(await collect(mapTasks(wait, reusing(), { ordered: false })), [1, 2, 3])
    const failing = (fails) => (fails ? Promise.reject(new Error('second')) : sleepForever())
    const error = await t.throwsAsync(collect(mapTasks(failing, [false, true], {})))
    t.deepEqual([error.message, error.suppressed], ['second', undefined])
  }))

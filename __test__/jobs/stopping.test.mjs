import test from 'ava'
import * as grain from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'

import { project } from '../programs.mjs'

const { delayed, delayedValue, each, JobCancelled, lift, moveOnAfter, sleep, sleepForever } = grain
const here = (main, options) =>
  grain.run(main, { local: false, clock: new MockClock({ autojump: true }), ...options })
const outcomeOf = (job) => job.catch((error) => error.name)

/** Counts to 20, or as far as it gets before it is asked to stop. */
async function count() {
  let steps = 0
  try {
    for (; steps < 20; steps++) await sleep(10)
  } catch {}
  return steps
}
const countJob = delayed(count, { cache: true, version: 1 })

const STARTS = {
  branch: () => delayed(count)(),
  'cached branch': () => countJob(),
  map: () => delayedValue(1).map(count),
  lift: () => lift(count)(),
  call: () => delayedValue({ count }).call('count'),
}

for (const [kind, start] of Object.entries(STARTS)) {
  test(`what a ${kind} returns after it was asked to stop is dropped`, async (t) => {
    await here(
      async () => {
        const direct = start()
        const waiting = outcomeOf(direct)
        await sleep(45)
        direct.cancel()
        t.is(await waiting, 'JobCancelled')
        let scoped
        await moveOnAfter(45, () => (scoped = start()))
        t.is(await outcomeOf(scoped), 'JobCancelled')
        t.is(await start(), 20)
      },
      { cache: project(t) },
    )
  })
}

test('what main returns after its signal has aborted is dropped', async (t) => {
  const controller = new AbortController()
  const main = () => (void sleep(45).then(() => controller.abort(new Error('stop'))), count())
  await t.throwsAsync(here(main, { signal: controller.signal }), { message: 'stop' })
})

test('cancel reaches the jobs of an async callback, and waits for their cleanup', (t) =>
  here(async () => {
    const log = []
    const forever = delayed(async (name) => {
      await sleepForever().finally(() => log.push(name))
    })
    const tidy = delayed(async () => (await sleep(100), log.push('tidied')))
    const mapped = delayedValue(1).map(async () => {
      await sleep(1)
      forever('beside')
      try {
        return await forever('awaited')
      } finally {
        await grain.withCancelScope(() => tidy(), { shield: true })
      }
    })
    const waiting = outcomeOf(each([mapped]))
    await sleep(10)
    each([mapped]).cancel()
    t.deepEqual([await waiting, log], ['JobCancelled', ['beside', 'awaited', 'tidied']])

    const early = delayedValue(1).map(async () => forever('never'))
    early.cancel()
    await t.throwsAsync(async () => early, { instanceOf: JobCancelled })
    t.is(log.length, 3)
  }))

test("an error in the cleanup of a callback's job is the callback's", (t) =>
  here(async () => {
    const messy = delayed(() => sleepForever().catch(() => Promise.reject(new Error('cleanup'))))
    const mapped = delayedValue(1).map(async () => messy())
    const waiting = mapped.catch((error) => error.message)
    await sleep(1)
    mapped.cancel()
    t.is(await waiting, 'cleanup')
  }))

test('a callback that no cancel can end does not hold up a scope, and its jobs outlive it', (t) =>
  here(async () => {
    const stuck = () => delayedValue(1).map(() => new Promise(() => {}))
    t.true((await moveOnAfter(1, stuck)).cancelledCaught)
    const [job] = await delayedValue(1).map(async () => [delayed(count)()])
    t.is(await job, 20)
  }))

/** The outcome of a callback whose scope is cancelled before it starts, or while it waits. */
async function outlivingItsScope(callback, hasStarted) {
  let mapped, open
  const gate = new Promise((resolve) => (open = resolve))
  await grain.withCancelScope(async (scope) => {
    mapped = delayedValue(1).map(() => callback(gate))
    if (hasStarted) {
      mapped.catch(() => {})
      await sleep(5)
    }
    scope.cancel()
  })
  open()
  return mapped.catch((error) => error.name)
}

test('a callback keeps its value if the cancel of its scope has not touched it', (t) =>
  here(async () => {
    const plain = (gate) => gate.then(() => 'whole')
    t.is(await outlivingItsScope(plain, false), 'whole')
    t.is(await outlivingItsScope(plain, true), 'whole')
    const pastItsCheckpoints = (gate) => grain.checkpoint().then(() => plain(gate))
    t.is(await outlivingItsScope(pastItsCheckpoints, true), 'whole')
  }))

test('a callback that could have noticed the cancel of its scope gives no value', (t) =>
  here(async () => {
    const part = () => 'a part'
    const callbacks = {
      waiting: () => sleepForever().catch(part),
      checkpoint: (gate) => gate.then(grain.checkpoint).catch(part),
      signal: (gate) => gate.then(() => grain.currentSignal().aborted && part()),
      job: (gate) => gate.then(() => delayed(part)()).catch(part),
      innerScope: () => grain.withCancelScope(() => sleepForever().catch(part)).catch(part),
    }
    for (const [name, callback] of Object.entries(callbacks)) {
      t.is(await outlivingItsScope(callback, false), 'JobCancelled', name)
      t.is(await outlivingItsScope(callback, true), 'JobCancelled', name)
    }
  }))

test('of 50,000 waiters, those that are not cancelled are woken in order', (t) =>
  here(async () => {
    const gate = new grain.Event()
    const job = delayed(() => gate.wait())()
    const [woken, waits] = [[], []]
    const outside = grain.bindScope((index) => job.then(() => woken.push(index)))
    await grain.withCancelScope((scope) => {
      for (let index = 0; index < 50_000; index++) {
        waits.push(index % 10_000 === 0 ? outside(index) : outcomeOf(job))
      }
      scope.cancel()
    })
    gate.set()
    const cancelled = (await Promise.all(waits)).filter((outcome) => outcome === 'Cancelled')
    t.deepEqual([cancelled.length, woken], [49_995, [0, 10_000, 20_000, 30_000, 40_000]])
  }))

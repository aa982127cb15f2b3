import { setTimeout } from 'node:timers/promises'
import test from 'ava'
import fc from 'fast-check'
import {
  currentTime,
  moveOnAfter,
  openNursery,
  runProcess,
  sleep,
  sleepUntil,
  withClock,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { launch } from './program.mjs'
import { simulate } from './simulate.mjs'

test('a real sleep never ends early', async (t) => {
  for (const duration of [0, 0.3, 1, 2.5, 10]) {
    const deadline = currentTime() + duration
    await sleep(duration)
    t.true(currentTime() >= deadline)
  }
})

test('a real sleep beyond 24.8 days does not end at once', async (t) => {
  t.true((await moveOnAfter(20, () => sleep('30d'))).cancelledCaught)
})

test('a long sleep is served by several timers, none of which ends it', async (t) => {
  let asked = 0
  let starts = 0
  const clock = {
    start: () => starts++,
    currentTime: () => asked * 2 ** 31,
    sleepTimeUntil: () => (asked++, 1),
  }
  await withClock(clock, () => withClock(clock, () => sleepUntil(3 * 2 ** 31)))
  t.is(asked, 3)
  t.is(starts, 1)
})

test('a negative or NaN duration throws', async (t) => {
  await t.throwsAsync(sleep(-1), { instanceOf: RangeError })
  await t.throwsAsync(sleep(NaN), { instanceOf: RangeError })
  await t.throwsAsync(sleepUntil(NaN), { instanceOf: RangeError })
  await t.throwsAsync(sleep(), { instanceOf: TypeError })
  await t.throwsAsync(withClock({}, sleep), { message: /needs a start\(\) method/ })
  t.throws(() => new MockClock().jump(-1), { instanceOf: RangeError })
  t.throws(() => new MockClock({ rate: -1 }), { instanceOf: RangeError })
})

simulate('a day of sleeps and timeouts passes exactly under autojump', async (t) => {
  for (let minute = 0; minute < 1440; minute += 2) {
    await sleep('1m')
    await moveOnAfter('1m', () => sleep('1h'))
  }
  t.is(currentTime(), 86_400_000)
})

test('sleepers wake in order of time, then of asking, whichever are cancelled', async (t) => {
  const sleeper = fc.record({
    wake: fc.integer({ min: 1, max: 30 }),
    limit: fc.integer({ min: 1, max: 40 }),
  })
  const property = fc.asyncProperty(
    fc.array(sleeper, { maxLength: 60, size: 'max' }),
    async (sleepers) => {
      const woken = []
      const run = ({ wake, limit }, index) =>
        moveOnAfter(limit, () => sleep(wake).then(() => woken.push([currentTime(), index])))
      await withClock(new MockClock({ autojump: true }), () => Promise.all(sleepers.map(run)))
      const due = sleepers.flatMap(({ wake, limit }, index) =>
        wake < limit ? [[wake, index]] : [],
      )
      t.deepEqual(
        woken,
        due.toSorted(([a], [b]) => a - b),
      )
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 50 })
})

test('a mock clock stands still until it is told to jump', async (t) => {
  const clock = new MockClock()
  let woke = false
  await withClock(clock, () =>
    openNursery(async (n) => {
      n.startSoon(() => sleep(2).then(() => (woke = true)))
      await setTimeout(10)
      clock.jump(1)
      await setTimeout(10)
      t.false(woke)
      clock.jump('1s')
    }),
  )
  t.true(woke)
  t.is(clock.currentTime(), 1001)
})

test('a rate or autojump set while a task sleeps takes effect', async (t) => {
  const clock = new MockClock()
  const first = withClock(clock, () => sleep('1h'))
  clock.rate = 1e6
  await first
  clock.rate = 0
  const stopped = clock.currentTime()
  t.true(stopped >= 3_600_000)
  const second = withClock(clock, () => sleep('1h'))
  clock.autojump = true
  await second
  t.is(clock.currentTime(), stopped + 3_600_000)
})

simulate('autojump waits for tasks that are still busy, and for subprocesses', async (t) => {
  await moveOnAfter(1, async () => {
    for (let turn = 0; turn < 20; turn++) await sleep(0)
    await runProcess('sleep', ['0.05'])
  })
  t.is(currentTime(), 0)
})

test('an autojump threshold leaves room for real waits that it cannot see', async (t) => {
  const clock = new MockClock({ autojump: '1m' })
  await withClock(clock, () => moveOnAfter(1, () => setTimeout(20)))
  t.is(clock.currentTime(), 0)
  clock.autojump = 5
  await withClock(clock, () => sleep('1d'))
  t.is(clock.currentTime(), 86_400_000)
})

test('a program lives while it sleeps, and exits when its last scope closes', async (t) => {
  t.like(await launch(t, 'sleeper.cjs').ended, { code: 0, stdout: 'done\n', stderr: '' })
})

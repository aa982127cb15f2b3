import test from 'ava'
import {
  CapacityLimiter,
  Condition,
  currentTime,
  Event,
  Lock,
  moveOnAfter,
  openNursery,
  Semaphore,
  sleep,
  WouldBlock,
} from 'grain-scheduler'
import { simulate, whileCancelled } from './simulate.mjs'

const kinds = {
  Lock: () => new Lock(),
  Semaphore: () => new Semaphore(1, { maxValue: 1 }),
  CapacityLimiter: () => new CapacityLimiter(1),
  Condition: () => new Condition(),
}

for (const [name, make] of Object.entries(kinds)) {
  simulate(
    `a ${name} goes round in order, and its last holder cannot jump the queue`,
    async (t) => {
      const lock = make()
      const turns = []
      const compete = async (id) => {
        for (let round = 0; round < 2; round++)
          await lock.run(() => (turns.push(`${id}${currentTime()}`), sleep(1)))
      }
      await openNursery((n) => ['a', 'b', 'c'].forEach((id) => n.startSoon(compete, id)))
      t.deepEqual(turns, ['a0', 'b1', 'c2', 'a3', 'b4', 'c5'])
    },
  )

  simulate(`a ${name} is left free by cancels and errors`, async (t) => {
    const lock = make()
    t.true((await whileCancelled(() => lock.acquire())).cancelledCaught)
    await t.throwsAsync(lock.run(() => Promise.reject(new Error('failed'))))
    lock.acquireNowait()
    t.throws(() => lock.acquireNowait(), { instanceOf: WouldBlock })
    t.true((await moveOnAfter(1, () => lock.acquire())).cancelledCaught)
    lock.release()
    t.throws(() => lock.release(), { message: /Cannot release/ })
    t.is(await lock.run(() => 'free'), 'free')
  })
}

simulate('an event wakes every waiting task in order and stays set', async (t) => {
  const event = new Event()
  const woken = []
  await openNursery(async (n) => {
    for (const id of [1, 2, 3]) n.startSoon(() => event.wait().then(() => woken.push(id)))
    await moveOnAfter(1, () => event.wait())
    t.deepEqual(event.statistics(), { tasksWaiting: 3 })
    event.set()
  })
  t.deepEqual(woken, [1, 2, 3])
  await event.wait()
  t.true((await whileCancelled(() => event.wait())).cancelledCaught)
})

test('a semaphore counts up from zero', async (t) => {
  const semaphore = new Semaphore(0)
  const waiting = semaphore.acquire()
  for (let count = 0; count < 3; count++) semaphore.release()
  await waiting
  t.is(semaphore.value, 2)
  t.throws(() => new Semaphore(2, { maxValue: 1 }), { message: /maxValue/ })
})

simulate(
  'a limiter admits more when it grows and lets holders finish when it shrinks',
  async (t) => {
    const limiter = new CapacityLimiter(1)
    const starts = []
    await openNursery(async (n) => {
      for (let index = 0; index < 7; index++)
        n.startSoon(() => limiter.run(() => (starts.push(currentTime()), sleep(10))))
      await sleep(1)
      limiter.totalTokens = 3
      limiter.totalTokens = 1
      t.deepEqual([limiter.borrowedTokens, limiter.availableTokens], [3, 0])
      await sleep(24)
      limiter.totalTokens = Infinity
    })
    t.deepEqual(starts, [0, 1, 1, 11, 21, 25, 25])
    limiter.totalTokens = 2
    t.is(limiter.availableTokens, 2)
    t.throws(() => (limiter.totalTokens = 0.5), { instanceOf: RangeError })
  },
)

simulate('notified tasks get the lock in order, ahead of later comers', async (t) => {
  const condition = new Condition()
  const log = []
  await openNursery(async (n) => {
    for (const id of [1, 2, 3])
      n.startSoon(() => condition.run(() => condition.wait().then(() => log.push(id))))
    await sleep(1)
    await condition.acquire()
    condition.notify(2)
    condition.release()
    await condition.run(() => (log.push('notifier'), condition.notifyAll()))
  })
  t.deepEqual(log, [1, 2, 'notifier', 3])
  t.throws(() => condition.notify(), { message: /needs the lock/ })
  await t.throwsAsync(condition.wait(), { message: /needs the lock/ })
})

for (const notified of [false, true]) {
  simulate(
    `a wait cancelled ${notified ? 'after' : 'before'} its notification ends holding the lock`,
    async (t) => {
      const condition = new Condition()
      const waiting = moveOnAfter(5, () =>
        condition.run(() =>
          condition.wait().finally(() => {
            t.true(condition.locked)
            t.is(currentTime(), 21)
          }),
        ),
      )
      await sleep(1)
      await condition.run(() => (condition.notify(Number(notified)), sleep(20)))
      t.is((await waiting).cancelledCaught, !notified)
      t.false(condition.locked)
    },
  )
}

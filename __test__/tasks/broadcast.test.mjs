import test from 'ava'
import {
  checkpoint,
  ClosedResourceError,
  currentTime,
  EndOfChannel,
  Lagged,
  moveOnAfter,
  openBroadcast,
  sleep,
  WouldBlock,
} from 'grain-scheduler'
import { BroadcastRing } from '../../dist/native/broadcast.js'
import { collect, simulate, whileCancelled } from './simulate.mjs'

test('every subscriber gets the very values sent since it subscribed', async (t) => {
  const broadcast = openBroadcast(Infinity)
  const values = [() => {}, Symbol('s'), undefined, new WeakMap(), Promise.resolve()]
  await broadcast.send('before')
  const subscribers = [broadcast.subscribe(), broadcast.subscribe()]
  for (const value of values) await broadcast.send(value)
  broadcast.close()
  for (const received of await Promise.all(subscribers.map(collect))) {
    t.is(received.length, values.length)
    received.forEach((value, index) => t.is(value, values[index]))
  }
})

simulate('a slow subscriber lags, and holds back neither the sender nor a fast one', async (t) => {
  const broadcast = openBroadcast(2)
  const slow = broadcast.subscribe()
  const fast = collect(broadcast.subscribe())
  for (let value = 0; value < 10_000; value++) await broadcast.send(value)
  broadcast.close()
  t.deepEqual(await fast, [...Array(10_000).keys()])
  t.is(currentTime(), 0)
  t.is((await t.throwsAsync(slow.receive(), { instanceOf: Lagged })).missed, 9998)
  t.deepEqual(await collect(slow), [9998, 9999])
})

for (const capacity of [1, 3, 200]) {
  test(`subscribers that never wait keep up with a capacity of ${capacity}`, async (t) => {
    const broadcast = openBroadcast(capacity)
    const count = async (subscriber) => {
      let values = 0
      for await (const _ of subscriber) {
        for (let step = 0; step < 3; step++) await checkpoint()
        values++
      }
      return values
    }
    const counts = Array.from({ length: 20 }, () => count(broadcast.subscribe()))
    for (let value = 0; value < 1000; value++) await broadcast.send(value)
    broadcast.close()
    t.deepEqual(await Promise.all(counts), Array(20).fill(1000))
  })
}

simulate('a cancelled subscriber misses nothing and disturbs no other', async (t) => {
  const broadcast = openBroadcast(1)
  const [impatient, patient] = [broadcast.subscribe(), broadcast.subscribe()]
  const attempt = moveOnAfter(1, () => impatient.receive())
  const waiting = patient.receive()
  await sleep(2)
  t.true((await whileCancelled(() => broadcast.send('unsent'))).cancelledCaught)
  broadcast.sendNowait('news')
  t.true((await attempt).cancelledCaught)
  t.is(await waiting, 'news')
  t.true((await whileCancelled(() => impatient.receive())).cancelledCaught)
  t.is(impatient.receiveNowait(), 'news')
  t.throws(() => impatient.receiveNowait(), { instanceOf: WouldBlock })
})

test('tasks that share a subscriber take turns', async (t) => {
  const broadcast = openBroadcast(1)
  const subscriber = broadcast.subscribe()
  const receives = [subscriber.receive(), subscriber.receive()]
  broadcast.sendNowait(1)
  broadcast.sendNowait(2)
  t.deepEqual(await Promise.all(receives), [1, 2])
})

test('closing a subscriber wakes it alone, and closing the broadcast wakes all', async (t) => {
  const broadcast = openBroadcast(1)
  const subscribers = [0, 1, 2].map(() => broadcast.subscribe())
  const outcomes = Promise.allSettled(subscribers.map((subscriber) => subscriber.receive()))
  subscribers[1].close()
  broadcast[Symbol.dispose]()
  t.deepEqual(
    (await outcomes).map(({ reason }) => reason.name),
    ['EndOfChannel', 'ClosedResourceError', 'EndOfChannel'],
  )
  await t.throwsAsync(broadcast.send(1), { instanceOf: ClosedResourceError })
  await t.throwsAsync(broadcast.subscribe().receive(), { instanceOf: EndOfChannel })
  t.throws(() => openBroadcast(0), { message: /capacity must be/ })
})

test('the ring lets go of a value once nobody can read it', (t) => {
  const ring = new BroadcastRing(3)
  const [first, second] = [ring.subscribe(), ring.subscribe()]
  for (let value = 0; value < 10; value++) ring.send(value)
  t.is(ring.kept, 3)
  t.deepEqual(
    [ring.receive(first), ring.receive(first)],
    [
      { kind: 'lagged', missed: 7 },
      { kind: 'value', value: 7 },
    ],
  )
  ring.unsubscribe(second)
  t.is(ring.kept, 2)
  ring.receive(first)
  t.is(ring.kept, 1)
})

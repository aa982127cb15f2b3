import test from 'ava'
import fc from 'fast-check'
import {
  BrokenResourceError,
  ClosedResourceError,
  EndOfChannel,
  moveOnAfter,
  openMemoryChannel,
  openNursery,
  sleep,
  withClock,
  WouldBlock,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { collect, simulate, whileCancelled } from './simulate.mjs'

for (const capacity of [0, 3]) {
  simulate(`a channel of capacity ${capacity} takes that many values and then waits`, async (t) => {
    const [sender, receiver] = openMemoryChannel(capacity)
    t.throws(() => receiver.receiveNowait(), { instanceOf: WouldBlock })
    for (let value = 0; value < capacity; value++) await sender.send(value)
    t.throws(() => sender.sendNowait('extra'), { instanceOf: WouldBlock })
    const sending = sender.send(capacity).then(() => sender.close())
    t.like(sender.statistics(), { currentBufferUsed: capacity, tasksWaitingSend: 1 })
    t.deepEqual(await collect(receiver), [...Array(capacity + 1).keys()])
    await sending
  })
}

test('an unbounded channel keeps any number of any values in order', async (t) => {
  const [sender, receiver] = openMemoryChannel(Infinity)
  const promise = Promise.resolve('inside')
  const values = [undefined, null, promise, ...Array(5000).keys()]
  for (const value of values) sender.sendNowait(value)
  sender[Symbol.dispose]()
  const received = await collect(receiver)
  t.deepEqual(received, values)
  t.is(received[2], promise)
})

test('a channel ends when its last sender closes', async (t) => {
  const [sender, receiver] = openMemoryChannel(0)
  const clone = sender.clone()
  const receiving = receiver.receive()
  sender.close()
  sender.close()
  t.like(receiver.statistics(), { openSendChannels: 1, tasksWaitingReceive: 1 })
  await clone[Symbol.asyncDispose]()
  await t.throwsAsync(receiving, { instanceOf: EndOfChannel })
  t.throws(() => receiver.receiveNowait(), { instanceOf: EndOfChannel })
  t.throws(() => sender.clone(), { instanceOf: ClosedResourceError })
  await t.throwsAsync(sender.send(1), { instanceOf: ClosedResourceError })
})

test('a channel breaks when its last receiver closes', async (t) => {
  const [sender, receiver] = openMemoryChannel(1)
  const clone = receiver.clone()
  sender.sendNowait(1)
  const sending = sender.send(2)
  receiver.close()
  t.is(sender.statistics().tasksWaitingSend, 1)
  clone.close()
  await t.throwsAsync(sending, { instanceOf: BrokenResourceError })
  t.throws(() => sender.sendNowait(3), { instanceOf: BrokenResourceError })
  await t.throwsAsync(receiver.receive(), { instanceOf: ClosedResourceError })
  t.is(sender.statistics().currentBufferUsed, 0)
})

test('closing an end wakes only the tasks that wait on that end', async (t) => {
  const [sender, receiver] = openMemoryChannel(0)
  const [otherSender, otherReceiver] = [sender.clone(), receiver.clone()]
  const receives = [otherReceiver.receive(), receiver.receive()]
  otherReceiver.close()
  sender.sendNowait('a')
  await t.throwsAsync(receives[0], { instanceOf: ClosedResourceError })
  t.is(await receives[1], 'a')
  const sends = [otherSender.send('lost'), sender.send('b')]
  otherSender.close()
  await t.throwsAsync(sends[0], { instanceOf: ClosedResourceError })
  t.is(await receiver.receive(), 'b')
})

test('leaving a loop early leaves the channel open', async (t) => {
  const [sender, receiver] = openMemoryChannel(2)
  sender.sendNowait(1)
  sender.sendNowait(2)
  for await (const value of receiver) if (value === 1) break
  t.is(await receiver.receive(), 2)
})

test('a cancelled scope neither sends nor receives, even when it would not wait', async (t) => {
  const [sender, receiver] = openMemoryChannel(2)
  sender.sendNowait(1)
  t.true((await whileCancelled(() => sender.send(2))).cancelledCaught)
  t.true((await whileCancelled(() => receiver.receive())).cancelledCaught)
  t.is(sender.statistics().currentBufferUsed, 1)
})

test('whatever is cancelled, exactly the values that were sent arrive, once each', async (t) => {
  const attempts = fc.array(fc.tuple(fc.nat(8), fc.nat(3)), { maxLength: 25, size: 'max' })
  const property = fc.asyncProperty(
    fc.nat(2),
    attempts,
    attempts,
    async (capacity, sends, receives) => {
      const [sender, receiver] = openMemoryChannel(capacity)
      const [sent, received] = [[], []]
      const attempt = ([delay, patience], body) =>
        sleep(delay).then(() => moveOnAfter(patience, body))
      await withClock(new MockClock({ autojump: true }), () =>
        openNursery((n) => {
          sends.forEach((timing, value) =>
            n.startSoon(attempt, timing, () => sender.send(value).then(() => sent.push(value))),
          )
          for (const timing of receives)
            n.startSoon(attempt, timing, async () => received.push(await receiver.receive()))
        }),
      )
      sender.close()
      received.push(...(await collect(receiver)))
      t.deepEqual(received.toSorted(), sent.toSorted())
    },
  )
  await fc.assert(property, { seed: 2, numRuns: 150 })
})

test('a capacity must be a whole number or Infinity', (t) => {
  for (const bad of [-1, 1.5, NaN, '1', undefined]) {
    t.throws(() => openMemoryChannel(bad), { message: /capacity must be/ })
  }
})

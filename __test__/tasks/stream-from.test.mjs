import {
  currentTime,
  moveOnAfter,
  openNursery,
  sleep,
  sleepForever,
  streamFrom,
} from 'grain-scheduler'
import { collect, shielded, simulate } from './simulate.mjs'

/** Counts for ever, and then cleans up. */
const counter = (cleanUp) =>
  streamFrom(async (emit) => {
    try {
      for (let value = 0; ; value++) await emit(value)
    } finally {
      await shielded(cleanUp)
    }
  })

simulate('a stream is fed from inside nurseries and scopes, afresh for each loop', async (t) => {
  const stream = streamFrom((emit) =>
    moveOnAfter(25, () =>
      openNursery((n) => {
        for (const delay of [20, 10, 30]) n.startSoon(() => sleep(delay).then(() => emit(delay)))
      }),
    ),
  )
  t.deepEqual(await collect(stream), [10, 20])
  t.deepEqual(await collect(stream), [10, 20])
})

simulate("emit waits for the consumer, whom the producer's timeout does not touch", async (t) => {
  const emitted = []
  const stream = streamFrom((emit) =>
    moveOnAfter(15, async () => {
      for (let value = 0; ; value++) emitted.push((await emit(value), currentTime()))
    }),
  )
  for await (const _ of stream) await sleep(10)
  t.deepEqual(emitted, [0, 10])
  t.is(currentTime(), 20)
})

simulate('leaving the loop cancels the producer and waits for its cleanup', async (t) => {
  for await (const value of counter(() => sleep(7))) if (value === 2) break
  t.is(currentTime(), 7)
})

simulate("the producer's error arrives after its values", async (t) => {
  const seen = []
  const stream = streamFrom((emit) => emit(1).then(() => Promise.reject(new Error('dry'))))
  await t.throwsAsync(
    async () => {
      for await (const value of stream) seen.push((await sleep(1), value))
    },
    { message: 'dry' },
  )
  t.deepEqual(seen, [1])
})

simulate('a cleanup error is not lost, however the consumer is stopped', async (t) => {
  const fail = () => sleep(1).then(() => Promise.reject(new Error('cleanup failed')))
  const consumers = [
    async () => {
      for await (const value of counter(fail)) if (value === 0) break
    },
    async () => {
      for await (const _ of counter(fail)) await sleepForever()
    },
    () => collect(streamFrom(() => sleepForever().finally(() => shielded(fail)))),
  ]
  for (const consume of consumers)
    await t.throwsAsync(moveOnAfter(5, consume), { message: 'cleanup failed' })
})

simulate('a timeout around one step neither ends the stream nor loses a value', async (t) => {
  const iterator = streamFrom((emit) => sleep(10).then(() => emit('late')))[Symbol.asyncIterator]()
  t.true((await moveOnAfter(1, () => iterator.next())).cancelledCaught)
  t.deepEqual(await iterator.next(), { done: false, value: 'late' })
  t.true((await iterator.next()).done)
})

simulate('a stream that is left before its first step never starts', async (t) => {
  const iterator = streamFrom(() => t.fail())[Symbol.asyncIterator]()
  await iterator[Symbol.asyncDispose]()
  t.true((await iterator.next()).done)
})

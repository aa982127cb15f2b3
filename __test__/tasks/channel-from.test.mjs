import { EventEmitter, on, once } from 'node:events'
import {
  BrokenResourceError,
  currentTime,
  moveOnAfter,
  openChannelFrom,
  sleep,
  sleepForever,
} from 'grain-scheduler'
import { collect, shielded, simulate, whileCancelled } from './simulate.mjs'

simulate('values cross both ways, and the channel ends with the function', async (t) => {
  const double = async ({ send, receive }) => {
    await send('ready')
    await send(2 * (await receive()))
  }
  const result = await openChannelFrom(double, async (first, channel) => {
    await channel.send(21)
    const rest = await collect(channel)
    await t.throwsAsync(channel.send(1), { instanceOf: BrokenResourceError })
    return [first, ...rest]
  })
  t.deepEqual(result, ['ready', 42])
})

simulate('a listener may send from any scope, without awaiting, even too late', async (t) => {
  const emitter = new EventEmitter()
  let signal
  const listen = (link) => {
    signal = link.signal
    emitter.on('data', link.send).emit('data', 'first')
  }
  await openChannelFrom(listen, async (_, channel) => {
    await whileCancelled(() => emitter.emit('data', 'second'))
    t.is(await channel.receive(), 'second')
  })
  t.true(signal.aborted)
  emitter.emit('data', 'unheard')
  await sleep(1)
})

simulate('a burst that nobody awaited arrives whole after the function has ended', async (t) => {
  const values = [...Array(500).keys()]
  const burst = async ({ send }) => values.forEach((value) => void send(value))
  t.deepEqual(
    await openChannelFrom(burst, async (first, channel) => [first, ...(await collect(channel))]),
    values,
  )
})

simulate('a function that awaits its sends is held back', async (t) => {
  let sent = 0
  const flood = async ({ send }) => {
    for (;;) await send(sent++)
  }
  await openChannelFrom(flood, () => sleep(1))
  t.true(sent < 100)
})

simulate("the function's error cancels the body and is thrown", async (t) => {
  const emitter = new EventEmitter()
  const error = new Error('socket broke')
  const pump = async ({ send, signal }) => {
    void send('ready')
    for await (const [value] of on(emitter, 'data', { signal })) await send(value)
  }
  await t.throwsAsync(
    openChannelFrom(pump, () => (emitter.emit('error', error), sleepForever())),
    { is: error },
  )
  await t.throwsAsync(
    openChannelFrom(
      async () => {},
      () => t.fail(),
    ),
    { message: /without sending a first/ },
  )
})

simulate("the body's error or cancellation aborts the function and waits for it", async (t) => {
  const slowToStop = async ({ send, signal }) => {
    void send('ready')
    await once(new EventEmitter(), 'never', { signal }).finally(() => shielded(() => sleep(10)))
  }
  const error = new Error('body failed')
  await t.throwsAsync(
    openChannelFrom(slowToStop, () => Promise.reject(error)),
    { is: error },
  )
  t.false('suppressed' in error)
  t.true((await moveOnAfter(1, () => openChannelFrom(slowToStop, sleepForever))).cancelledCaught)
  t.is(currentTime(), 21)
})

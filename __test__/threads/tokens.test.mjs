import { once } from 'node:events'
import { Worker } from 'node:worker_threads'

import test from 'ava'
import * as grain from 'grain-scheduler'

import { call } from './functions.mjs'

const { Event, fromThread, openMemoryChannel, threadToken, toThread, withCancelScope } = grain

/** A thread that the library did not start. */
function foreignThread(body, workerData) {
  const code = `const grain = require('grain-scheduler')
    const { parentPort, workerData } = require('node:worker_threads')
    ;(${body})(grain, workerData, parentPort)`
  return new Worker(code, { eval: true, workerData })
}

/** A channel with no room, and an event for the moment that a sender waits at it. */
function blockingChannel() {
  const [sender, receiver] = openMemoryChannel(0)
  const waiting = new Event()
  function send(value) {
    const sent = sender.send(value)
    waiting.set()
    return sent
  }
  return { send, receiver, waiting }
}

test('several threads feed one channel, each in order and no faster than it is read', async (t) => {
  const [sender, receiver] = openMemoryChannel(2)
  const sent = new Int32Array(new SharedArrayBuffer(4))
  const token = threadToken(sender)
  async function feed({ fromThread }, { token, sent, name }) {
    for (let index = 0; index < 100; index++) {
      await fromThread(token).send([name, index])
      Atomics.add(sent, 0, 1)
    }
  }
  const exits = ['a', 'b'].map((name) => once(foreignThread(feed, { token, sent, name }), 'exit'))
  const next = { a: 0, b: 0 }
  for (let received = 0; received < 200; received++) {
    t.true(Atomics.load(sent, 0) <= received + 2)
    const [name, index] = await receiver.receive()
    t.is(index, next[name]++)
  }
  t.deepEqual(await Promise.all(exits), [[0], [0]])
})

test("a handler's result and its error reach the caller", async (t) => {
  const [sender, receiver] = openMemoryChannel(0)
  receiver.close()
  const token = threadToken({ add: (a, b) => a + b, send: (value) => sender.send(value) })
  t.is(await toThread(call, token, 'add', 1, 2), 3)
  await t.throwsAsync(toThread(call, token, 'send', 1), { instanceOf: grain.BrokenResourceError })
})

test('closing a token stops waiting calls and refuses later ones', async (t) => {
  const { send, receiver, waiting } = blockingChannel()
  const token = threadToken({ send })
  const closed = { instanceOf: grain.ClosedResourceError }
  const blocked = t.throwsAsync(toThread(call, token, 'send', 1), closed)
  await waiting.wait()
  await token.close()
  t.throws(() => receiver.receiveNowait(), { instanceOf: grain.WouldBlock })
  await blocked
  await t.throwsAsync(toThread(call, token, 'send', 2), closed)
})

test('a cancelled send has sent nothing', async (t) => {
  const { send, receiver, waiting } = blockingChannel()
  const token = threadToken({ send })
  const { cancelledCaught } = await withCancelScope((scope) => {
    waiting.wait().then(() => scope.cancel())
    return toThread(call, token, 'send', 1)
  })
  t.true(cancelledCaught)
  t.throws(() => receiver.receiveNowait(), { instanceOf: grain.WouldBlock })
})

test("cancelling the token's scope tells a waiting thread to stop", async (t) => {
  const { send, waiting } = blockingChannel()
  const report = ({ fromThread }, token, port) =>
    fromThread(token)
      .send(1)
      .catch(({ name }) => port.postMessage(name))
  let message
  await withCancelScope(async (scope) => {
    message = once(foreignThread(report, threadToken({ send })), 'message')
    await waiting.wait()
    scope.cancel()
  })
  t.deepEqual(await message, ['Cancelled'])
})

test('a call to a thread that exits fails instead of hanging', async (t) => {
  function serve({ threadToken }, _, port) {
    port.postMessage(threadToken({ quit: () => process.exit() }))
    setInterval(() => {}, 1000)
  }
  const [token] = await once(foreignThread(serve), 'message')
  await t.throwsAsync(fromThread(token).quit(), { instanceOf: grain.ClosedResourceError })
})

test('wrong arguments say what is needed', (t) => {
  t.throws(() => threadToken(() => {}), { message: /needs an object of functions/ })
  t.throws(() => fromThread({}), { message: /needs a token from threadToken/ })
})

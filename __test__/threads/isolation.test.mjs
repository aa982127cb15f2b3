import threads from 'node:worker_threads'

import test from 'ava'
import {
  Cancelled,
  fromThread,
  sleepForever,
  threadLimiter,
  threadToken,
  toThread,
  withCancelScope,
} from 'grain-scheduler'

import { launch } from '../tasks/program.mjs'
import { call, echo, enterStore, plain, user } from './functions.mjs'

test.serial("a token's handlers see the store in which it was made", async (t) => {
  const who = () => {
    const store = user.getStore()
    user.enterWith('left behind')
    return store
  }
  const tokens = ['alice', 'bob', undefined].map((name) => user.run(name, threadToken, { who }))
  const ask = (token) => user.run('caller', toThread, call, token, 'who')
  const seen = []
  for (const token of [...tokens, ...tokens]) seen.push(await ask(token))
  t.deepEqual(seen, ['alice', 'bob', undefined, 'alice', 'bob', undefined])
})

test.serial('a store that a call enters is gone for the next call on its thread', async (t) => {
  for (const name of ['alice', 'bob', 'carol']) t.is(await toThread(enterStore, name), undefined)
})

test.serial('calls that wait their turn have copied their arguments', async (t) => {
  const { totalTokens } = threadLimiter()
  t.teardown(() => (threadLimiter().totalTokens = totalTokens))
  threadLimiter().totalTokens = 1
  const handlers = fromThread(threadToken({ echo }))
  const box = [0]
  const results = [1, 2, 3].flatMap((value) => {
    box[0] = value
    return [toThread(echo, box), handlers.echo(box), toThread(plain, box)]
  })
  t.deepEqual(await Promise.all(results), [[1], [1], '11', [2], [2], '21', [3], [3], '31'])
})

test('a rejection that a call leaves behind is shown, and fails no other call', async (t) => {
  const { code, stdout, stderr } = await launch(t, 'careless-thread.mjs').ended
  t.deepEqual({ code, stdout }, { code: 0, stdout: 'first second\n' })
  t.regex(stderr, /Error: left by first/)
  t.regex(stderr, /Error: left by second/)
})

test.serial('a burst of calls to a token, and its cancel, open only a few channels', async (t) => {
  let opened = 0
  const { BroadcastChannel } = threads
  t.teardown(() => (threads.BroadcastChannel = BroadcastChannel))
  threads.BroadcastChannel = class extends BroadcastChannel {
    number = ++opened
  }
  const { wait } = fromThread(threadToken({ wait: sleepForever }))
  const { value: outcomes } = await withCancelScope((scope) => {
    const calls = Array.from({ length: 1000 }, () => wait())
    scope.cancel()
    return Promise.allSettled(calls)
  })
  t.true(outcomes.every(({ reason }) => reason instanceof Cancelled))
  // Each letter goes to every channel that is open, so one for each would take quadratic time.
  t.true(opened > 0 && opened < 200, `${opened} channels`)
})

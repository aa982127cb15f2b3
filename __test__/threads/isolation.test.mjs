import test from 'ava'
import { fromThread, threadLimiter, threadToken, toThread } from 'grain-scheduler'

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

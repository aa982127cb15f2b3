import test from 'ava'
import { Event, openNursery } from 'grain-scheduler'
import { context, MessageTypeError, RemoteActorError, remoteRef } from 'grain-scheduler/actors'
import { z } from 'zod'
import * as typed from './fixtures/typed.mjs'
import { all, withActor } from './setting.mjs'

const finished = new Event()
let portal, living
test.before(async () => {
  portal = await new Promise((resolve, reject) => {
    const options = { modules: typed.modules }
    living = withActor((started) => (resolve(started), finished.wait()), options)
    living.catch(reject)
  })
})
test.after.always(() => (finished.set(), living))

const converse = (fn, body) =>
  portal.openContext(fn, [], async (ctx) => (await ctx.openStream(body), ctx.result()))

const RIGHT = { rows: [{ 'a b': 1 }] }
const WRONG = { rows: [{ 'a b': 1 }, { 'a b': 'two' }], unit: 7 }

for (const fn of [typed.withZod, typed.withValibot]) {
  const { name } = fn

  test(`${name}, a wrong message rejects its send with the path, and the stream goes on`, async (t) => {
    const seen = await converse(fn, async (stream) => {
      const error = await t.throwsAsync(stream.send(WRONG), { instanceOf: MessageTypeError })
      t.like(error, { schema: 'receive', sender: { name: 'root' } })
      t.deepEqual(error.path, ['rows', 1, 'a b'])
      t.deepEqual(error.issues[1].path, ['unit'])
      t.regex(
        error.message,
        /receive schema of with\w+: value\.rows\[1]\["a b"]: .+; value\.unit: /,
      )
      await stream.send({ ...RIGHT, stray: true })
      await stream.receive()
    })
    t.deepEqual(seen, [{ ...RIGHT, unit: 'm' }])
  })

  test(`${name}, sendAll checks each message`, async (t) => {
    const seen = await converse(fn, async (stream) => {
      await t.throwsAsync(stream.sendAll([RIGHT, WRONG, RIGHT]), { instanceOf: MessageTypeError })
      await stream.forEach(() => stream.close())
    })
    t.deepEqual(seen, [{ ...RIGHT, unit: 'm' }])
  })

  test(`${name}, a caller by name gets the error of its wrong message from the context`, async (t) => {
    const conversation = converse(remoteRef(name), async (stream) => {
      await stream.send(RIGHT)
      t.deepEqual(await stream.receive(), { ...RIGHT, unit: 'm' })
      await stream.send(WRONG)
      await stream.receive()
    })
    const error = await t.throwsAsync(conversation, { instanceOf: MessageTypeError })
    t.deepEqual([error.path, error.sender.name], [['rows', 1, 'a b'], 'root'])
  })
}

test('a function can neither see nor hide the wrong message of a caller by name', async (t) => {
  const conversation = converse(remoteRef('swallowing'), async (stream) => {
    for (const message of ['abc', 4, 'de']) await stream.send(message)
    await stream.receive()
  })
  await t.throwsAsync(conversation, { instanceOf: MessageTypeError })
  t.deepEqual(await portal.run(typed.swallowed), { received: [3], cleanedUp: true })
})

const perform = (...script) =>
  portal.openContext(typed.puppet, script, async (ctx, first) => [
    first,
    await ctx.openStream((stream) => stream.receive()),
    await ctx.result(),
  ])

test("the caller gets each schema's output, transformed once", async (t) => {
  t.deepEqual(await perform('a', 'bb', 'ccc'), [1, 2, 3])
})

test('a wrong first value or message is raised in the function, which can try again', async (t) => {
  t.deepEqual(await perform(undefined, 2, 'ccc'), [100, 100, 3])
})

test("a wrong result, even undefined, is the function's failure", async (t) => {
  for (const result of [3, undefined]) {
    const { cause } = await t.throwsAsync(perform('a', 'b', result), {
      instanceOf: RemoteActorError,
    })
    t.true(cause instanceof MessageTypeError)
    t.deepEqual([cause.schema, cause.path, cause.sender.name], ['result', [], 'server'])
  }
})

test('async validators keep the order of sends, and refuse only the wrong one', async (t) => {
  const seen = await converse(typed.slowly, async (stream) => {
    const sends = await Promise.allSettled([9, -2, 5, 1].map((turns) => stream.send(turns)))
    t.deepEqual(
      sends.map(({ reason }) => reason?.issues[0].message),
      [undefined, 'not positive', undefined, undefined],
    )
    for (const expected of [9, 5, 1]) t.is(await stream.receive(), expected)
  })
  t.deepEqual(seen, [9, 5, 1])
})

test('values that wait for a check are sent as they were, and before an end()', async (t) => {
  await portal.openContext(typed.slowLists, [], (ctx) =>
    ctx.openStream(async (stream) => {
      const list = [3]
      const sends = [stream.send(list), stream.sendAll([list, list])]
      list[0] = -1
      await Promise.all(sends)
      const last = stream.send([5])
      stream.end()
      t.deepEqual(await all(stream), [[3], [3], [3], [5]])
      await last
    }),
  )
})

test('a send that is cancelled during its check has sent nothing', async (t) => {
  const seen = await converse(typed.slowly, async (stream) => {
    await openNursery(async (n) => {
      const sending = stream.send(3)
      n.cancelScope.cancel()
      await sending
    })
    await stream.send(1)
    await stream.receive()
  })
  t.deepEqual(seen, [1])
})

test('schemas that are no validators, or have the wrong name, are refused at once', (t) => {
  const refused = (schemas, message) =>
    t.throws(() => context(() => {}, { schemas }), { instanceOf: TypeError, message })
  refused({ send: String }, /schema send must be a Standard Schema validator/)
  refused({ send: null }, /but got null/)
  refused({ recieve: z.string() }, /no schema named recieve. It has started, send, receive, result/)
  refused(z.string(), /schemas must be an object with validators named/)
})

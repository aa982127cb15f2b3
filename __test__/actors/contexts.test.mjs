import test from 'ava'
import {
  BrokenResourceError,
  ClosedResourceError,
  sleepForever,
  withCancelScope,
} from 'grain-scheduler'
import { ContextCancelled, RemoteActorError } from 'grain-scheduler/actors'
import * as served from './fixtures/served.mjs'
import { all, shareActor, withActor } from './setting.mjs'

shareActor(test)

test('a context has a first value, a stream that the caller closes, and a result', async (t) => {
  const value = await t.context.portal.openContext(served.mirror, [], async (ctx, first) => {
    t.is(first, 'ready')
    await ctx.openStream(async (stream) => {
      await stream.send(undefined)
      t.is(await stream.receive(), undefined)
      stream.close()
      await t.throwsAsync(stream.send(1), { instanceOf: ClosedResourceError })
      await t.throwsAsync(stream.receive(), { instanceOf: ClosedResourceError })
    })
    await t.throwsAsync(ctx.openStream(all), { message: /opened already/ })
    return [await ctx.result(), await ctx.result()]
  })
  t.deepEqual(value, [1, 1])
})

test('when the callee closes the stream, its values arrive and sending fails', async (t) => {
  await t.context.portal.openContext(served.flood, [3], async (ctx) => {
    await ctx.openStream(async (stream) => {
      t.deepEqual(await all(stream), [0, 1, 2])
      await t.throwsAsync(stream.send(1), { instanceOf: BrokenResourceError })
    })
    t.is(await ctx.result(), 'sent')
  })
})

test('a callee that only sends ends quietly when its caller stops listening', async (t) => {
  const { portal } = t.context
  const takeOne = (ctx) => ctx.openStream((stream) => stream.receive())
  t.is(await portal.openContext(served.flood, [], takeOne), 0)
  t.is(await portal.openContext(served.flood, [], () => 'never opened'), 'never opened')
})

for (const [how, message] of [
  ['never starts', /without calling started/],
  ['streams first', /before started/],
  ['starts twice', /called twice/],
]) {
  test(`a context that ${how} fails, and says why`, async (t) => {
    const talk = t.context.portal.openContext(served.misbehave, [how], sleepForever)
    await t.throwsAsync(talk, { instanceOf: RemoteActorError, message })
  })
}

test("the callee's error interrupts the caller wherever that waits", async (t) => {
  for (const wait of [sleepForever, all, (stream) => stream.receive()]) {
    const talk = t.context.portal.openContext(served.misbehave, ['throws'], (ctx) =>
      ctx.openStream(async (stream) => {
        await stream.send('go')
        await wait(stream)
        t.fail('the stream looked complete')
      }),
    )
    const error = await t.throwsAsync(talk, { instanceOf: RemoteActorError, message: /mid-stream/ })
    t.is(error.suppressed, undefined)
  }
})

test("the caller's error cancels the callee, and the cleanup's error is kept", async (t) => {
  const talk = t.context.portal.openContext(served.idle, ['both', 'second'], () => {
    throw new Error('first')
  })
  const error = await t.throwsAsync(talk, { message: 'first' })
  t.deepEqual(
    error.suppressed.map(({ cause }) => cause.message),
    ['second'],
  )
})

test('a caller that cancels waits for the cleanup, and both ends know who it was', async (t) => {
  const { portal } = t.context
  await portal.openContext(served.idle, ['asked'], async (ctx) => {
    await ctx.cancel()
    t.true(await portal.run(served.peek, 'asked cleaned'))
    t.is((await portal.run(served.peek, 'asked canceller')).name, 'root')
    const error = await t.throwsAsync(ctx.result(), { instanceOf: ContextCancelled })
    t.is(error.canceller.name, 'root')
  })
})

test('a callee that cancels interrupts the caller, and is named', async (t) => {
  const { portal } = t.context
  const talk = portal.openContext(served.misbehave, ['cancels'], sleepForever)
  const error = await t.throwsAsync(talk, { instanceOf: ContextCancelled })
  t.deepEqual(error.canceller, { name: 'server', uid: portal.uid })
})

test("the caller's scope cancels the callee, and exits after its cleanup", async (t) => {
  const { portal } = t.context
  const { cancelledCaught } = await withCancelScope((scope) =>
    portal.openContext(served.idle, ['scoped'], () => scope.cancel()),
  )
  t.true(cancelledCaught)
  t.true(await portal.run(served.peek, 'scoped cleaned'))
})

test('a body may end by cancelling the whole actor', async (t) => {
  const body = (portal) =>
    portal.openContext(served.idle, ['last'], () => portal.cancelActor().then(() => 'done'))
  t.is(await withActor(body), 'done')
})

test('a context can be cancelled before it has started', async (t) => {
  const { portal } = t.context
  const { cancelledCaught } = await withCancelScope((scope) => {
    void portal.run(served.awaitNote, 'dawdler began').then(() => scope.cancel())
    return portal.openContext(served.misbehave, ['dawdles'], () => t.fail())
  })
  t.true(cancelledCaught)
  t.true(await portal.run(served.peek, 'dawdler cleaned'))
})

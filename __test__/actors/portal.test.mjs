import test from 'ava'
import { moveOnAfter, openNursery, SerializationError, withCancelScope } from 'grain-scheduler'
import { ModuleNotExposed, RemoteActorError, remoteRef } from 'grain-scheduler/actors'
import { secret } from './fixtures/hidden.mjs'
import { json } from './fixtures/json-codec.mjs'
import * as served from './fixtures/served.mjs'
import { all, shareActor, upTo, withActor } from './setting.mjs'

shareActor(test)

/** Cancels `call` once the actor has begun it. */
function cancelOnceBegun(portal, key, call) {
  return openNursery(async (n) => {
    n.startSoon(call)
    await portal.run(served.awaitNote, `${key} began`)
    n.cancelScope.cancel()
  })
}

test('a portal runs sync, async and plainly exported functions in its own process', async (t) => {
  const { portal } = t.context
  t.is(await portal.run(served.add, 1, 2), 3)
  t.deepEqual(
    await portal.run(served.echo, new Map([[1n, new Date(5)]])),
    new Map([[1n, new Date(5)]]),
  )
  t.is(await portal.run(served.plain, 'a'), 'A')
  t.is(await portal.run(remoteRef('add'), 3, 4), 7)
  const { name, uid, pid, parent, title } = await portal.run(served.whoAmI)
  t.deepEqual([name, uid, pid, parent.name], ['server', portal.uid, portal.pid, 'root'])
  t.not(pid, process.pid)
  t.is(title, 'grain actor server')
})

test('a burst of small and large calls all get their own answers', async (t) => {
  const values = upTo(3000).map((n) => (n % 500 === 7 ? Buffer.alloc(1 << 20, n) : n))
  const answers = await Promise.all(values.map((value) => t.context.portal.run(served.echo, value)))
  t.true(answers.every((answer, n) => answer === n || answer.equals(values[n])))
})

test('an error arrives with its class, its fields and the actor it came from', async (t) => {
  const { portal } = t.context
  const error = await t.throwsAsync(portal.run(served.fail, 'boom'), {
    instanceOf: RemoteActorError,
  })
  t.is(error.message, 'Actor server failed with RangeError: boom')
  t.deepEqual(error.actor, { name: 'server', uid: portal.uid })
  t.true(error.cause instanceof RangeError)
  t.is(error.cause.code, 'E_TEST')
  t.regex(error.cause.stack, /served\.mjs[^]*thrown in actor server/)
})

test('a function outside the modules is refused, by reference and by name', async (t) => {
  const { portal } = t.context
  const instanceOf = ModuleNotExposed
  await t.throwsAsync(portal.run(secret), { instanceOf, message: /hidden\.mjs/ })
  await t.throwsAsync(portal.run(remoteRef('secret')), { instanceOf, message: /It has .*add/ })
  await t.throwsAsync(portal.run(remoteRef('plain')), { instanceOf })
  await t.throwsAsync(portal.openStream(secret, [], t.fail), { instanceOf })
})

test('a value that cannot cross fails its call alone, and names the path', async (t) => {
  const { portal } = t.context
  const sending = portal.run(served.echo, { f() {} })
  await t.throwsAsync(sending, { instanceOf: SerializationError, message: /args\[0\]\.f/ })
  await t.throwsAsync(portal.run(served.unsendable), { message: /result\.callback/ })
  const reentrant = {
    get value() {
      portal.run(served.add, 1, 1).catch((error) => t.regex(error.message, /getter/))
      return 1
    },
  }
  t.deepEqual(await portal.run(served.echo, reentrant), { value: 1 })
})

test('calling a function in the wrong way names the right one', async (t) => {
  const { portal } = t.context
  await t.throwsAsync(portal.run(served.range, 1), { message: /portal\.openStream/ })
  await t.throwsAsync(portal.run(served.mirror), { message: /portal\.openContext/ })
  await t.throwsAsync(portal.openStream(served.add, [1, 2], all), { message: /portal\.run/ })
  await t.throwsAsync(portal.openContext(served.add, [], all), { message: /not a context/ })
  await t.throwsAsync(portal.openStream(served.range, 3, all), { message: /as an array/ })
  await t.throwsAsync(portal.result(), { message: /runInActor/ })
})

test('a cancelled call has cleaned up when its scope exits, and its neighbour goes on', async (t) => {
  const { portal } = t.context
  const neighbour = portal.run(served.awaitNote, 'neighbour')
  await cancelOnceBegun(portal, 'call', () => portal.run(served.linger, 'call'))
  t.true(await portal.run(served.peek, 'call cleaned'))
  await portal.run(served.note, 'neighbour', 'undisturbed')
  t.is(await neighbour, 'undisturbed')
})

test('an error thrown while a call is being cancelled is delivered', async (t) => {
  const { portal } = t.context
  const call = () => portal.run(served.linger, 'messy', 'cleanup failed')
  await t.throwsAsync(cancelOnceBegun(portal, 'messy', call), { message: /cleanup failed/ })
})

test('a call in a cancelled scope is never sent', async (t) => {
  const { portal } = t.context
  const { cancelledCaught } = await moveOnAfter(0, () => portal.run(served.note, 'unsent'))
  t.true(cancelledCaught)
  t.is(await portal.run(served.peek, 'unsent'), undefined)
})

test('a call that ignores its cancel is left after the grace period', async (t) => {
  const body = async (portal) => {
    const { cancelledCaught } = await withCancelScope(() =>
      cancelOnceBegun(portal, 'deaf', () => portal.run(served.ignoreCancel, 'deaf')),
    )
    t.false(cancelledCaught)
    t.is(await portal.run(served.add, 1, 1), 2)
  }
  await withActor(body, { grace: 50 })
})

test('a swapped codec carries arguments, results and streams, but not errors', async (t) => {
  const body = async (portal) => {
    t.is(await portal.run(served.echo, new Date(0)), '1970-01-01T00:00:00.000Z')
    t.is(await portal.run(served.nothing), undefined)
    t.deepEqual(await portal.openStream(served.range, [3], all), [0, 1, 2])
    t.is(
      await portal.openContext(served.flood, [1], (ctx) => ctx.openStream(all).then(ctx.result)),
      'sent',
    )
    t.true((await t.throwsAsync(portal.run(served.fail, 'x'))).cause instanceof RangeError)
  }
  await withActor(body, { codec: json })
})

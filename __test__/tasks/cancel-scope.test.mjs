import { EventEmitter, getEventListeners, once } from 'node:events'
import { createServer } from 'node:http'
import { setTimeout } from 'node:timers/promises'
import test from 'ava'
import {
  bindScope,
  Cancelled,
  checkpoint,
  currentSignal,
  currentTime,
  Event,
  failAfter,
  failAt,
  moveOnAfter,
  moveOnAt,
  openNursery,
  rethrowIfCancelled,
  sleep,
  sleepForever,
  TooSlowError,
  withCancelScope,
} from 'grain-scheduler'
import { launch } from './program.mjs'
import { shielded, simulate, whileCancelled } from './simulate.mjs'

const CAUGHT = { cancelledCaught: true, value: undefined }

simulate('a timeout gives the value of a quick body and cuts a slow one short', async (t) => {
  t.deepEqual(await moveOnAfter(10, () => 'quick'), { cancelledCaught: false, value: 'quick' })
  t.deepEqual(await moveOnAfter('1s', sleepForever), CAUGHT)
  t.deepEqual(await moveOnAt(1500, sleepForever), CAUGHT)
  t.is(currentTime(), 1500)
  t.is(await failAfter(10, () => 7), 7)
  await t.throwsAsync(failAfter('2s', sleepForever), { instanceOf: TooSlowError, message: /2s/ })
  await t.throwsAsync(failAt(4000, sleepForever), { instanceOf: TooSlowError })
  t.is(currentTime(), 4000)
})

simulate('a cancellation passes through inner scopes to the one that caused it', async (t) => {
  let inner
  const outer = await moveOnAfter(5, async () => {
    await failAfter(10, (scope) => ((inner = scope), sleepForever()))
    t.fail()
  })
  t.deepEqual(outer, CAUGHT)
  t.false(inner.cancelledCaught)
  t.false(inner.cancelCalled)
})

simulate('of two cancelled scopes the outer one catches', async (t) => {
  const result = await withCancelScope(async (outer) => {
    await withCancelScope(async (inner) => {
      inner.cancel()
      await checkpoint().finally(() => outer.cancel())
    })
    t.fail()
  })
  t.deepEqual(result, CAUGHT)
})

simulate('cancellation stays on until its scope exits', async (t) => {
  const result = await whileCancelled(async () => {
    for (const wait of [checkpoint, () => sleep(0), () => sleep(1), sleepForever]) {
      await t.throwsAsync(wait, { instanceOf: Cancelled })
    }
    return 'swallowed'
  })
  t.deepEqual(result, { cancelledCaught: false, value: 'swallowed' })
  await t.notThrowsAsync(checkpoint)
})

simulate('a shield keeps outer cancellation out but not its own', async (t) => {
  await whileCancelled(async () => {
    t.deepEqual(await withCancelScope(sleepForever, { shield: true, deadline: 30 }), CAUGHT)
    await checkpoint()
    t.fail()
  })
  t.is(currentTime(), 30)
})

simulate('dropping a shield cancels a task that is already waiting', async (t) => {
  await openNursery(async (n) => {
    let shield
    n.startSoon(whileCancelled, () => shielded((scope) => ((shield = scope), sleepForever())))
    await sleep(20)
    shield.shield = false
  })
  t.is(currentTime(), 20)
})

simulate('raising a shield lets cleanup wait again, with a fresh signal', async (t) => {
  await whileCancelled(() =>
    withCancelScope(async (scope) => {
      t.true(currentSignal().aborted)
      scope.shield = true
      t.false(currentSignal().aborted)
      await sleep(5)
    }),
  )
  t.is(currentTime(), 5)
})

simulate('a deadline moves either way while a task waits', async (t) => {
  await openNursery(async (n) => {
    n.cancelScope.deadline = 10
    n.startSoon(sleepForever)
    await sleep(5)
    n.cancelScope.deadline = 1000
    await sleep(50)
    n.cancelScope.deadline = 70
  })
  t.is(currentTime(), 70)
})

test('the first checkpoint after a deadline has passed notices it', async (t) => {
  const result = await moveOnAfter(1, async (scope) => {
    while (currentTime() <= scope.deadline);
    await checkpoint()
  })
  t.deepEqual(result, CAUGHT)
})

simulate('an error thrown during cancellation outranks it', async (t) => {
  const error = new Error('cleanup failed')
  await t.throwsAsync(
    failAfter(1, () => sleepForever().finally(() => Promise.reject(error))),
    { is: error },
  )
})

simulate('a cancelled scope waits for the cleanup of every branch of a Promise.all', async (t) => {
  const branch = (cleanup) =>
    withCancelScope(() => sleepForever().finally(() => shielded(() => sleep(cleanup))))
  await moveOnAfter(1, () => Promise.all([branch(1), branch(50)]))
  t.is(currentTime(), 51)
})

simulate('code that outlives a cancelled scope stays cancelled', async (t) => {
  const { value: stray } = await whileCancelled(() => bindScope(() => sleep(1)))
  await t.throwsAsync(stray, { instanceOf: Cancelled })
})

simulate('code that outlives an uncancelled scope is in the enclosing one', async (t) => {
  const result = await moveOnAfter(100, async () => {
    const { value } = await moveOnAfter(10, () => [sleepForever(), bindScope(sleepForever)])
    const outcomes = await Promise.allSettled([value[0], value[1]()])
    t.true(outcomes.every(({ reason }) => reason instanceof Cancelled))
    throw outcomes[0].reason
  })
  t.deepEqual(result, CAUGHT)
  t.is(currentTime(), 100)
})

simulate('a bound listener runs in the scope that bound it, with its own this', async (t) => {
  const emitter = new EventEmitter()
  t.plan(3)
  await withCancelScope(() => {
    const signal = currentSignal()
    emitter.on(
      'event',
      bindScope(function (value) {
        t.is(currentSignal(), signal)
        t.is(this, emitter)
        t.is(value, 1)
      }),
    )
    return shielded(() => emitter.emit('event', 1))
  })
})

simulate('an outside signal cancels a scope and keeps no listener', async (t) => {
  const controller = new AbortController()
  const { signal } = controller
  await withCancelScope(() => sleep(1), { signal })
  t.is(getEventListeners(signal, 'abort').length, 0)
  const waiting = withCancelScope(sleepForever, { signal })
  controller.abort()
  t.deepEqual(await waiting, CAUGHT)
  t.deepEqual(await withCancelScope(sleepForever, { signal }), CAUGHT)
})

simulate('the AbortError of a Node API counts as the cancellation', async (t) => {
  t.deepEqual(await moveOnAfter(1, () => setTimeout(1e9, 0, { signal: currentSignal() })), CAUGHT)
  const dropsTheReason = async () => {
    await once(currentSignal(), 'abort')
    throw new DOMException('aborted', 'AbortError')
  }
  t.deepEqual(await moveOnAfter(1, dropsTheReason), CAUGHT)
})

simulate("an AbortError from somebody else's signal is a real error", async (t) => {
  const foreign = () => setTimeout(1, 0, { signal: AbortSignal.abort() })
  await t.throwsAsync(withCancelScope(foreign), { name: 'AbortError' })
  await t.throwsAsync(
    whileCancelled(() => (currentSignal(), foreign())),
    { name: 'AbortError' },
  )
})

test('cancelling a scope aborts a fetch', async (t) => {
  const server = createServer().listen(0, '127.0.0.1')
  t.teardown(() => server.close().closeAllConnections())
  await once(server, 'listening')
  const result = await withCancelScope((scope) => {
    server.on('request', () => scope.cancel())
    return fetch(`http://127.0.0.1:${server.address().port}`, { signal: currentSignal() })
  })
  t.deepEqual(result, CAUGHT)
})

simulate('rethrowIfCancelled lets only cancellations out of a catch', async (t) => {
  t.notThrows(() => rethrowIfCancelled(new Error('real')))
  t.notThrows(() => rethrowIfCancelled(null))
  t.deepEqual(await moveOnAfter(1, () => sleepForever().catch(rethrowIfCancelled)), CAUGHT)
})

simulate('a cancellation reaches through 20,000 nested scopes', async (t) => {
  const bottom = new Event()
  const nest = (depth) =>
    withCancelScope(async () => {
      await checkpoint()
      if (depth > 0) return nest(depth - 1)
      bottom.set()
      await sleepForever()
    })
  await openNursery(async (n) => {
    n.startSoon(nest, 20_000)
    await bottom.wait()
    n.cancelScope.cancel()
  })
  t.true(bottom.isSet)
})

test('wrong arguments are refused with the reason', async (t) => {
  await t.throwsAsync(moveOnAfter(1, Promise.resolve()), { message: /needs a function.*promise/ })
  await t.throwsAsync(moveOnAfter(-1, checkpoint), { instanceOf: RangeError })
  await t.throwsAsync(moveOnAt(NaN, checkpoint), { instanceOf: RangeError })
  await t.throwsAsync(failAt(undefined, checkpoint), { instanceOf: TypeError })
  await t.throwsAsync(withCancelScope(checkpoint, { signal: {} }), { message: /AbortSignal/ })
  await t.throwsAsync(withCancelScope(checkpoint, { shield: 'no' }), { message: /true or false/ })
})

test('a million short scopes under one root leave the heap flat', async (t) => {
  const { code, stdout, stderr } = await launch(t, 'short-scopes.mjs', [], ['--expose-gc']).ended
  t.deepEqual({ code, stderr }, { code: 0, stderr: '' })
  t.true(Number.parseInt(stdout) < 2_000_000, `the heap grew by ${stdout} bytes`)
})

test('ten thousand children on one signal print no listener warning', async (t) => {
  t.like(await launch(t, 'many-listeners.mjs').ended, { code: 0, stdout: '20000\n', stderr: '' })
})

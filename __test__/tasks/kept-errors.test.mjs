import test from 'ava'
import * as grain from 'grain-scheduler'

import { launch } from './program.mjs'
import { shielded, simulate, whileCancelled } from './simulate.mjs'

const { checkpoint, moveOnAfter, sleep, sleepForever, streamFrom } = grain

/** Waits in a loop over a stream whose cleanup fails, so a cancel makes the loop drop `error`. */
async function waitInLoop(error, onWaiting) {
  const producer = (emit) =>
    emit(1)
      .then(sleepForever)
      .finally(() => Promise.reject(error))
  for await (const _ of streamFrom(producer)) await (onWaiting?.(), sleepForever())
}

test("an inner stream's cleanup error reaches the loop over the outer one", async (t) => {
  const error = new Error('cleanup failed')
  const outer = streamFrom((emit) => waitInLoop(error, () => void emit(1)))
  const iterator = outer[Symbol.asyncIterator]()
  await iterator.next()
  await t.throwsAsync(iterator[Symbol.asyncDispose](), { is: error })
})

simulate("a cleanup error in a shared context's opener reaches its user", async (t) => {
  const error = new Error('cleanup failed')
  const share = () => grain.sharedContext(error, () => waitInLoop(error), t.fail)
  await t.throwsAsync(moveOnAfter(5, share), { is: error })
})

simulate('a cleanup error travels with a later error of its scope', async (t) => {
  const [cleanup, later] = [new Error('cleanup failed'), new Error('later')]
  const body = () => waitInLoop(cleanup).finally(() => Promise.reject(later))
  await t.throwsAsync(moveOnAfter(5, body), { is: later })
  t.deepEqual(later.suppressed, [cleanup])
})

test("a cleanup error in a token's handler reaches the caller", async (t) => {
  const waiting = new grain.Event()
  const wait = () => waitInLoop(new Error('cleanup failed'), () => waiting.set())
  const token = grain.threadToken({ wait })
  const failed = t.throwsAsync(grain.fromThread(token).wait(), { message: 'cleanup failed' })
  await waiting.wait()
  await token.close()
  await failed
})

test("a producer's error that no loop can throw is shown", async (t) => {
  const { stdout, stderr } = await launch(t, 'dropped-streams.mjs').ended
  t.is(stdout, 'body failed\ndelivered\n')
  t.regex(stderr, /grain warn \[streamFrom\] Error: cleanup failed/)
  t.regex(stderr, /grain warn \[streamFrom\] Error: nobody asks again/)
  t.notRegex(stderr, /delivered/)
})

test('a shield keeps an error that passes a waiting finally block during a cancel', async (t) => {
  const error = new Error('real')
  const body = () => Promise.reject(error).finally(() => shielded(() => sleep(0)))
  await t.throwsAsync(whileCancelled(body), { is: error })
})

test('what `await using` wraps is a cancellation only if both of its errors are', async (t) => {
  const wrap = (error, suppressed) =>
    Object.assign(new Error(), { name: 'SuppressedError', error, suppressed })
  const disposing = (first) => () =>
    checkpoint().catch((cancelled) => Promise.reject(wrap(cancelled, first ?? cancelled)))
  t.true((await whileCancelled(disposing())).cancelledCaught)
  const real = new Error('real')
  t.is((await t.throwsAsync(whileCancelled(disposing(real)))).suppressed, real)
})

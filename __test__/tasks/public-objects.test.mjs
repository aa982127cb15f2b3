import { join } from 'node:path'

import test from 'ava'
import * as grain from 'grain-scheduler'
import { openFile, Path } from 'grain-scheduler/fs'
import { MockClock } from 'grain-scheduler/testing'

import { temporaryFolder } from '../fs/folder.mjs'

const { openMemoryChannel, openNursery, withCancelScope } = grain

/** The names that a user can reach on `object`. */
function membersOf(object) {
  if (object === Object.prototype) return []
  const own = Object.getOwnPropertyNames(object).filter((name) => name !== 'constructor')
  return [...new Set([...own, ...membersOf(Object.getPrototypeOf(object))])].sort()
}

test('every method says what is wrong when it is called without its object', async (t) => {
  const file = await openFile(join(temporaryFolder(t), 'file'), 'w')
  t.teardown(() => file.close())
  const broadcast = grain.openBroadcast(1)
  const objects = [
    ...openMemoryChannel(0),
    ...[broadcast, broadcast.subscribe(), grain.streamFrom(() => {})[Symbol.asyncIterator]()],
    ...[new grain.Event(), new grain.Lock(), new grain.Condition(), new MockClock()],
    ...[new grain.Semaphore(1), new grain.CapacityLimiter(1), new Path('nowhere'), file],
    ...(await openNursery((n) => [n, n.cancelScope])),
    grain.Cores(1),
  ]
  for (const object of objects) {
    for (const name of membersOf(object).filter((name) => typeof object[name] === 'function')) {
      if (object instanceof MockClock && name === 'start') continue
      const message = new RegExp(
        `^\\w+\\.${name} was called without its \\w+.*=> \\w+\\.${name}\\(`,
      )
      // A timer or an emitter calls its callback with itself as `this`.
      for (const receiver of [undefined, {}]) {
        t.throws(() => object[name].call(receiver), { instanceOf: TypeError, message })
      }
    }
  }
  const failed = openNursery((n) => n.startSoon(objects[0].send, 1))
  await t.throwsAsync(failed, { message: /sender\.send was called without its sender/ })
  const { cwd } = Path
  t.is(String(cwd()), process.cwd())
})

test('scopes and locks show only their documented members', async (t) => {
  const scope = ['cancel', 'cancelCalled', 'cancelledCaught', 'deadline', 'shield']
  t.deepEqual((await withCancelScope(membersOf)).value, scope)
  t.deepEqual(await openNursery((n) => membersOf(n.cancelScope)), scope)
  t.deepEqual(await openNursery(membersOf), ['cancelScope', 'start', 'startSoon'])
  const lock = ['acquire', 'acquireNowait', 'locked', 'release', 'run', 'statistics']
  t.deepEqual(membersOf(new grain.Lock()), lock)
})

test('a cancel after the exit shows in cancelCalled, and cancels nothing', async (t) => {
  const leave = (scope) => ({ scope, later: grain.bindScope(grain.checkpoint) })
  const { value } = await withCancelScope(leave)
  for (const { scope, later } of [value, await openNursery((n) => leave(n.cancelScope))]) {
    t.false(scope.cancelCalled)
    scope.cancel()
    t.true(scope.cancelCalled)
    t.false(scope.cancelledCaught)
    await later()
  }
})

test("closing an end fails its own waiters in order, and no other end's", async (t) => {
  const [sender, receiver] = openMemoryChannel(0)
  const other = sender.clone()
  const failed = []
  const send = (end, value) => end.send(value).catch(() => failed.push(value))
  const sends = [send(sender, 1), send(other, 2), send(sender, 3)]
  await withCancelScope((scope) => {
    const cancelled = sender.send(4)
    scope.cancel()
    return cancelled
  })
  sends.push(send(other, 5), send(sender, 6))
  t.is(receiver.receiveNowait(), 1)
  sender.close()
  t.deepEqual([receiver.receiveNowait(), receiver.receiveNowait()], [2, 5])
  await Promise.all(sends)
  t.deepEqual(failed, [3, 6])
})

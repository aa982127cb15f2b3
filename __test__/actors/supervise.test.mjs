import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { ClosedResourceError, sleepForever, withCancelScope, withClock } from 'grain-scheduler'
import {
  findActor,
  getRegistry,
  openRootActor,
  RemoteActorError,
  supervise,
  TransportClosed,
} from 'grain-scheduler/actors'
import { MockClock } from 'grain-scheduler/testing'
import { isRunning, until } from '../programs.mjs'
import * as served from './fixtures/supervised.mjs'
import { fixture, scratch } from './setting.mjs'

const { modules } = served
const server = (name, options) => ({ name, modules, ...options })
const worker = (name, options) => ({ name, run: served.work, ...options })

/** Supervises without warnings. `failures` gets the names of the children that fail. */
function quietly(options, body, failures = []) {
  const onFailure = (_, name) => failures.push(name)
  return openRootActor({ logLevel: 'error' }, () => supervise({ onFailure, ...options }, body))
}

async function kill(supervisor, name) {
  const portal = await supervisor.portal(name)
  await portal.run(served.exit, 3).catch((error) => {
    if (!(error instanceof TransportClosed)) throw error
  })
  return portal
}

async function uids(supervisor, names) {
  const found = {}
  for (const name of names) found[name] = (await supervisor.portal(name)).uid
  return found
}

/** Those of `names` that are other actors after `victim` has died. */
async function restartedWith(supervisor, victim, names) {
  const before = await uids(supervisor, names)
  await kill(supervisor, victim)
  await supervisor.portal(victim)
  const after = await uids(supervisor, names)
  return names.filter((name) => before[name] !== after[name])
}

for (const [strategy, restarted, stops] of [
  ['one-for-one', ['b'], 'c a '],
  ['one-for-all', ['a', 'b', 'c'], 'c a c a '],
  ['rest-for-one', ['b', 'c'], 'c c a '],
]) {
  test.serial(`${strategy} restarts ${restarted.join(', ')} when b dies, in order`, async (t) => {
    const args = [join(scratch(t), 'journal')]
    const children = [worker('a', { args }), server('b'), worker('c', { args })]
    const failures = []
    const working = async (s) => {
      for (const name of 'ac') await (await s.portal(name)).run(served.working)
    }
    const registered = await quietly(
      { strategy, children },
      async (s) => {
        await working(s)
        t.deepEqual(await restartedWith(s, 'b', ['a', 'b', 'c']), restarted)
        await working(s)
        return (await getRegistry((registry) => registry.list())).slice(1)
      },
      failures,
    )
    t.deepEqual(registered.map(({ name }) => name).slice(-restarted.length), restarted)
    t.is(registered.length, 3)
    t.false(registered.some(({ pid }) => isRunning(pid)))
    t.is(readFileSync(args[0], 'utf8'), stops)
    t.deepEqual(failures, ['b'])
  })
}

for (const [restart, afterReturn, afterError] of [
  ['permanent', true, true],
  ['transient', false, true],
  ['temporary', false, false],
]) {
  test.serial(`a ${restart} child is restarted after the ends that call for it`, async (t) => {
    const children = [worker('returns', { restart }), worker('throws', { restart })]
    const failures = []
    async function comesBack(s, name, message) {
      const first = await s.portal(name)
      await first.run(served.end, message)
      await first.result().catch(() => {})
      try {
        return (await s.portal(name)).uid !== first.uid || 'the same actor'
      } catch (error) {
        t.true(error instanceof ClosedResourceError)
        return false
      }
    }
    const outcome = await quietly(
      { children },
      async (s) => [await comesBack(s, 'returns'), await comesBack(s, 'throws', 'no')],
      failures,
    )
    t.deepEqual(outcome, [afterReturn, afterError])
    t.deepEqual(failures, ['throws'])
  })
}

test.serial('a temporary child takes nobody along, and is not restarted with others', async (t) => {
  const temporary = { restart: 'temporary' }
  const children = [server('a'), server('t1', temporary), server('t2', temporary)]
  await quietly({ strategy: 'one-for-all', children }, async (s) => {
    const before = await uids(s, ['a', 't2'])
    await kill(s, 't1')
    await t.throwsAsync(s.portal('t1'), { message: /t1 has ended, and will not be restarted/ })
    t.deepEqual(await uids(s, ['a', 't2']), before)
    t.deepEqual(await restartedWith(s, 'a', ['a']), ['a'])
    await t.throwsAsync(s.portal('t2'), { instanceOf: ClosedResourceError })
  })
})

test.serial(
  'a restarted child is found under its name, by its parent and its sibling',
  async (t) => {
    await quietly({ children: [server('a'), server('b')] }, async (s) => {
      const old = await s.portal('a')
      await t.throwsAsync(old.run(served.crash), { message: /uncaught/ })
      const { uid } = await s.portal('a')
      t.not(uid, old.uid)
      t.is(await findActor('a', (found) => found.uid), uid)
      t.is(await (await s.portal('b')).run(served.uidOf, 'a'), uid)
      await t.throwsAsync(s.portal('c'), { message: "This supervisor has no actor named 'c'." })
    })
  },
)

test.serial('past the limit the body is cancelled, and the last error goes up', async (t) => {
  const failures = []
  let pid
  const children = [server('bystander'), { name: 'doomed', run: served.fail }]
  const body = async (s) => ((pid = (await s.portal('bystander')).pid), sleepForever())
  const error = await t.throwsAsync(quietly({ maxRestarts: 2, children }, body, failures), {
    instanceOf: RemoteActorError,
  })
  t.like(error, { actor: { name: 'doomed' }, cause: { message: 'at once' } })
  t.deepEqual(failures, ['doomed', 'doomed'])
  t.false(isRunning(pid))
})

test.serial('only the restarts within the period count', async (t) => {
  const clock = new MockClock()
  let deaths = 0
  const body = async (s) => {
    for (const pause of [10_000, 9_999, 0]) {
      await kill(s, 'a')
      deaths++
      await s.portal('a')
      clock.jump(pause)
    }
  }
  const options = { maxRestarts: 1, within: '10s', children: [server('a')] }
  const supervised = withClock(clock, () => quietly(options, body))
  await t.throwsAsync(supervised, { instanceOf: TransportClosed, message: /exited with code 3/ })
  t.is(deaths, 3)
})

test.serial('a permanent child that keeps returning is an error that names the cure', async (t) => {
  const options = { maxRestarts: 0, children: [{ name: 'a', run: served.done }] }
  await t.throwsAsync(quietly(options, sleepForever), { message: /a keeps ending.*'transient'/ })
})

test.serial('a nested supervisor restarts its own, and past its limit is restarted', async (t) => {
  const inner = { name: 'inner', maxRestarts: 1, children: [server('a'), server('b')] }
  const failures = []
  const body = async (s) => {
    const names = ['outer', 'a', 'b']
    t.deepEqual(await restartedWith(s, 'a', names), ['a'])
    const before = await uids(s, names)
    const { pid } = await s.portal('b')
    await kill(s, 'a')
    await until(() => !isRunning(pid))
    const after = await uids(s, names.toReversed())
    t.deepEqual(
      names.filter((name) => before[name] !== after[name]),
      ['a', 'b'],
    )
  }
  await quietly({ children: [server('outer'), inner] }, body, failures)
  t.deepEqual(failures, ['a', 'inner'])
})

test.serial('a supervisor inside an actor fails that actor, for its own supervisor', async (t) => {
  const failures = []
  const options = { maxRestarts: 1, children: [{ name: 'middle', run: served.superviseFailure }] }
  const error = await t.throwsAsync(quietly(options, sleepForever, failures))
  t.deepEqual([error.actor.name, failures], ['inner', ['middle']])
})

test.serial('wait() ends once the children of every level have ended for good', async (t) => {
  const job = (name) => worker(name, { restart: 'transient' })
  await quietly({ children: [job('a'), { name: 'inner', children: [job('b')] }] }, async (s) => {
    let isOver = false
    const waiting = s.wait().then(() => (isOver = true))
    const [a, b] = [await s.portal('a'), await s.portal('b')]
    await a.cancelActor()
    await kill(s, 'b')
    const again = await s.portal('b')
    t.deepEqual([again.uid === b.uid, isOver], [false, false])
    await again.run(served.end)
    await waiting
    t.false(isRunning(again.pid))
  })
})

test.serial(
  'a child that cannot start at first is not tried again, and no body runs',
  async (t) => {
    const failures = []
    const children = [server('a'), { name: 'b', modules: [fixture('broken.mjs')] }]
    const supervised = quietly({ children }, () => t.fail(), failures)
    t.is((await t.throwsAsync(supervised)).actor.name, 'b')
    t.deepEqual(failures, [])
  },
)

test.serial('a cancel stops the body while its children still serve, and then them', async (t) => {
  let portal, lastWord
  const { cancelledCaught } = await withCancelScope((scope) =>
    supervise({ children: [server('a')] }, async (s) => {
      portal = await s.portal('a')
      scope.cancel()
      try {
        await sleepForever()
      } finally {
        lastWord = await withCancelScope(() => portal.run(served.done), { shield: true })
      }
    }),
  )
  t.deepEqual([cancelledCaught, lastWord.value, isRunning(portal.pid)], [true, 'done', false])
})

test.serial('an error of onFailure ends the supervisor', async (t) => {
  const onFailure = (error) => {
    throw error
  }
  const options = { onFailure, children: [{ name: 'a', run: served.fail }] }
  await t.throwsAsync(quietly(options, sleepForever), { message: /at once/ })
})

test('wrong options are refused before anything starts', async (t) => {
  const refused = (options, message) => t.throwsAsync(supervise(options, t.fail), { message })
  await refused(undefined, /options must be an object/)
  await refused({}, /children must be an array/)
  await refused({ children: [], strategy: 'one_for_one' }, /one of 'one-for-one', /)
  await refused({ children: [], maxRestart: 1 }, /no option maxRestart\./)
  await refused({ children: [], maxRestarts: -1 }, /maxRestarts must be a whole number/)
  await refused({ children: [], within: 'soon' }, /within/)
  await refused({ children: [{ name: 'a', restart: true }] }, /restart option of a must be one of/)
  await refused({ children: [{ name: 'a', args: [] }] }, /a needs a function as run/)
  await refused({ children: [{ name: 'a', children: [{ name: 'a' }] }] }, /Two .* are named a/)
})

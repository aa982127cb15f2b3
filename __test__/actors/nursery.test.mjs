import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import test from 'ava'
import {
  ClosedResourceError,
  moveOnAfter,
  openNursery,
  runProcess,
  sleep,
  sleepForever,
  withCancelScope,
  withClock,
} from 'grain-scheduler'
import {
  ContextCancelled,
  currentActor,
  getRegistry,
  openActorCluster,
  openActorNursery,
  openActorPool,
  RemoteActorError,
  runActor,
  TransportClosed,
} from 'grain-scheduler/actors'
import { MockClock } from 'grain-scheduler/testing'
import { isRunning, until } from '../tasks/program.mjs'
import * as served from './fixtures/served.mjs'
import { all, fixture, scratch, upTo, withActor } from './setting.mjs'

const { modules } = served

test('a result can be awaited twice, and the actor serves until the body ends', async (t) => {
  const portal = await openActorNursery(async (n) => {
    const portal = await n.runInActor(served.nothing)
    t.deepEqual([await portal.result(), await portal.result()], [undefined, undefined])
    t.is(await portal.run(served.add, 1, 2), 3)
    t.false(n.cancelled)
    return portal
  })
  t.false(isRunning(portal.pid))
  await t.throwsAsync(portal.run(served.add, 1, 2), { instanceOf: TransportClosed })
})

test('the block waits for a start that nobody awaited', async (t) => {
  const block = openActorNursery((n) => void n.runInActor(served.plain, [5]))
  await t.throwsAsync(block, { instanceOf: RemoteActorError, message: /toUpperCase/ })
})

test('an error that nobody awaits cancels the siblings, and their errors are kept', async (t) => {
  let nursery, sibling
  const block = openActorNursery(async (n) => {
    nursery = n
    sibling = await n.runInActor(served.linger, ['it', 'second'])
    await sibling.run(served.awaitNote, 'it began')
    await n.runInActor(served.fail, ['first'], { name: 'culprit' })
    await sleepForever()
  })
  const error = await t.throwsAsync(block, { instanceOf: RemoteActorError, message: /first/ })
  t.is(error.actor.name, 'culprit')
  t.deepEqual(
    error.suppressed.map(({ cause }) => cause.message),
    ['second'],
  )
  t.true(nursery.cancelled)
  t.false(isRunning(sibling.pid))
})

test('cancel ends every actor while the body goes on', async (t) => {
  await openActorNursery(async (n) => {
    const portal = await n.runInActor(served.linger, ['it'])
    await portal.run(served.awaitNote, 'it began')
    const late = t.throwsAsync(n.startActor('late'), { message: /cancelled/ })
    await n.cancel()
    await late
    t.true(n.cancelled)
    t.false(isRunning(portal.pid))
    const error = await t.throwsAsync(portal.result(), { instanceOf: ContextCancelled })
    t.is(error.canceller.uid, currentActor().uid)
    await t.throwsAsync(n.startActor('later'), { instanceOf: ClosedResourceError })
  })
})

test('a death or an uncaught error fails the nursery, and says what happened', async (t) => {
  const died = await t.throwsAsync(withActor((portal) => portal.run(served.exit, 3)))
  t.true(died instanceof TransportClosed)
  t.is(died.message, 'Actor server is gone: its process exited with code 3')
  const crash = withActor((portal) => portal.run(served.throwLater).then(sleepForever))
  await t.throwsAsync(crash, { instanceOf: RemoteActorError, message: /from a callback/ })
})

test('an actor that cannot start fails its start alone', async (t) => {
  await openActorNursery(async (n) => {
    const refused = (options, message) => t.throwsAsync(n.startActor('a', options), { message })
    await refused({ modules: [fixture('broken.mjs')] }, /this module cannot load/)
    await refused({ modules: ['./no-such-file.mjs'] }, /Cannot find the module/)
    await refused({ modules: import.meta.url }, /must be an array/)
    await refused({ state: { f() {} } }, /state\.f/)
    await refused({ spawner: 'fiber' }, /spawner must be/)
    await refused({ spawner: { run: async () => {} } }, /before the actor had connected/)
    await refused({ spawner: { run: () => Promise.reject(new Error('no room')) } }, /no room/)
    await refused({ codec: {} }, /defineCodec/)
    await t.throwsAsync(n.startActor(''), { instanceOf: TypeError })
    await t.throwsAsync(n.runInActor(served.echo, [() => {}]), { message: /args\[0\]/ })
    t.false(n.cancelled)
  })
})

test('a cancel in the middle of a spawn leaves no process and no registration', async (t) => {
  const file = (process.env.STUCK_PID_FILE = join(scratch(t), 'pid'))
  await openActorNursery(async (n) => {
    const pid = await openNursery(async (tasks) => {
      tasks.startSoon(() => n.startActor('stuck', { modules: [fixture('stuck.mjs')] }))
      const pid = await until(() => existsSync(file) && Number(readFileSync(file, 'utf8')))
      tasks.cancelScope.cancel()
      return pid
    })
    t.false(isRunning(pid))
    for (const delay of [0, 1, 5])
      await moveOnAfter(delay, () => n.startActor('brief').then((p) => p.cancelActor()))
    t.deepEqual(
      (await getRegistry((registry) => registry.list())).map(({ name }) => name),
      ['root'],
    )
  })
})

test('sockets live in a private folder, which is removed afterwards', async (t) => {
  const folder = await withActor(async (portal) => {
    const folder = dirname((await portal.run(served.whoAmI)).address.replace('unix://', ''))
    t.is(statSync(folder).mode & 0o777, 0o700)
    await portal.cancelActor()
    t.deepEqual(readdirSync(folder), [`${currentActor().uid}.sock`])
    return folder
  })
  t.false(existsSync(folder))
  t.throws(currentActor, { message: /only inside an actor/ })
})

test('a mock clock does not jump past an actor that is working', async (t) => {
  const work = async (portal) => {
    await sleep('1h')
    return moveOnAfter(1, () => portal.run(served.add, 1, 2))
  }
  t.is((await withClock(new MockClock({ autojump: 0 }), () => withActor(work))).value, 3)
})

const SPAWNERS = {
  'a process': 'process',
  'a thread': 'thread',
  'a command of a spawner': {
    run: ({ command: [program, ...args], cwd }) => runProcess(program, args, { cwd, grace: 0 }),
  },
}

for (const [home, spawner] of Object.entries(SPAWNERS)) {
  test(`an actor in ${home} has its own state, streams, and starts actors`, async (t) => {
    const state = { count: 10 }
    const body = async (portal) => {
      t.is(portal.pid === process.pid, spawner === 'thread')
      t.deepEqual([await portal.run(served.count), state.count], [11, 10])
      t.deepEqual(await portal.openStream(served.range, [3], all), [0, 1, 2])
      return openNursery(async (tasks) => {
        tasks.startSoon(() => portal.run(served.nest, 'inner'))
        const { pid } = await getRegistry((registry) => registry.waitFor('inner'))
        tasks.cancelScope.cancel()
        return pid
      })
    }
    t.false(isRunning(await withActor(body, { spawner, state })))
  })

  test(`an actor in ${home} that is in a synchronous loop is killed`, async (t) => {
    let pid
    const { cancelledCaught } = await withCancelScope((scope) => {
      const cancel = (portal) => {
        pid = portal.pid
        return portal.openContext(served.spin, [], () => scope.cancel())
      }
      return withActor(cancel, { spawner, grace: 50 })
    })
    t.true(cancelledCaught)
    t.is(isRunning(pid), spawner === 'thread')
  })
}

test('a spawner may run an actor in a thread that it has already', async (t) => {
  const spawner = { run: ({ ticket }) => runActor(ticket) }
  const guest = await withActor((portal) => portal.run(served.whoAmI), { spawner })
  t.deepEqual([guest.name, guest.pid, guest.title], ['server', process.pid, process.title])
})

test('each actor of a cluster has its own state', async (t) => {
  await openActorCluster({ modules, names: ['a', 'b'], state: { count: 0 } }, async (portals) => {
    const counts = []
    for (const name of 'aab') counts.push(await portals.get(name).run(served.count))
    t.deepEqual(counts, [1, 2, 1])
  })
  await t.throwsAsync(openActorCluster({ count: 0 }, t.fail), { instanceOf: RangeError })
})

test('a pool maps lazily and in order, and outlives an error', async (t) => {
  await openActorPool({ modules, count: 2 }, async (pool) => {
    t.deepEqual(await all(pool.map(served.echo, upTo(100))), upTo(100))
    await t.throwsAsync(all(pool.map(served.fail, ['bad'])), { instanceOf: RemoteActorError })

    const workers = await Promise.all([pool.run(served.whoAmI), pool.run(served.whoAmI)])
    t.not(workers[0].pid, workers[1].pid)

    let taken = 0
    const naturals = (function* () {
      for (;;) yield taken++
    })()
    for await (const value of pool.map(served.echo, naturals, { ordered: false }))
      if (value >= 5) break
    t.true(taken < 30)
  })
})

import { mkdtempSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import test from 'ava'
import { Event, openNursery, runProcess, sleepForever } from 'grain-scheduler'
import {
  findActor,
  getRegistry,
  openActorNursery,
  openRootActor,
  remoteRef,
  TransportClosed,
  waitForActor,
} from 'grain-scheduler/actors'
import { isRunning, until } from '../tasks/program.mjs'
import * as served from './fixtures/served.mjs'
import { all, launch, scratch, withActor } from './setting.mjs'

const { modules } = served
const multiply = remoteRef('multiply')
const home = mkdtempSync(join(tmpdir(), 'grain-'))
process.env.GRAIN_KEY_FILE = join(home, 'key')
process.env.TMPDIR = home
test.after.always(() => rmSync(home, { recursive: true }))

const daemon = (t, options, env) => launch(t, 'daemon.mjs', [JSON.stringify(options)], env)
const names = async () => (await getRegistry((registry) => registry.list())).map(({ name }) => name)

test('an actor is found from its start to its end, and a peer can wait for it', async (t) => {
  await withActor(async (early, n) => {
    t.is(await early.run(served.lookUp, 'late'), undefined)
    const greeting = early.run(served.greet, 'late')
    const late = await n.startActor('late', { modules })
    t.is((await greeting).uid, late.uid)
    t.deepEqual(await names(), ['root', 'server', 'late'])
    await late.cancelActor()
    t.is(await early.run(served.lookUp, 'late'), undefined)
  })
})

test('two trees each find only their own actor of a name', async (t) => {
  const up = [new Event(), new Event()]
  const tree = (index) =>
    withActor(async (portal) => {
      up[index].set()
      await up[1 - index].wait()
      t.is(await findActor('server', ({ uid }) => uid), portal.uid)
      t.deepEqual(await names(), ['root', 'server'])
    })
  await Promise.all([tree(0), tree(1)])
})

test('a killed actor leaves the registry with its descendants', async (t) => {
  await openRootActor({}, async () => {
    const killing = withActor((portal) =>
      openNursery(async (tasks) => {
        tasks.startSoon(() => portal.run(served.nest, 'inner'))
        await waitForActor('inner', () => process.kill(portal.pid, 'SIGKILL'))
      }),
    )
    await t.throwsAsync(killing, { instanceOf: TransportClosed, message: /SIGKILL/ })
    t.deepEqual(await names(), ['root'])
  })
})

test('a child calls the functions that its root exposes', async (t) => {
  await openRootActor({ name: 'top', modules, state: { mine: 1 } }, () =>
    withActor(async (portal) => {
      t.like(await portal.run(served.greet, 'top'), { pid: process.pid, state: { mine: 1 } })
    }),
  )
})

test('a daemon joins a registry, is called by name, and can be cancelled', async (t) => {
  const registry = `unix://${scratch(t)}/registry`
  await openRootActor({ registry }, async () => {
    const { ended } = daemon(t, { name: 'calculator', registry, quiet: true })
    await waitForActor('calculator', async (portal) => {
      t.is(await portal.run(multiply, 6, 7), 42)
      await portal.cancelActor()
    })
    t.like(await ended, { code: 0, stderr: '' })
    t.deepEqual(await names(), ['root'])
  })
})

test('when the registry dies, a program takes its place and keeps its actors', async (t) => {
  const registry = `unix://${scratch(t)}/registry`
  const first = daemon(t, { name: 'first', registry })
  await first.line()
  await openRootActor({ registry }, () =>
    withActor(async () => {
      t.deepEqual(await names(), ['first', 'root', 'server'])
      first.child.kill('SIGKILL')
      await first.ended
      t.deepEqual(await names(), ['root', 'server'])
      daemon(t, { name: 'second', registry })
      t.is(await waitForActor('second', (portal) => portal.run(multiply, 2, 3)), 6)
    }),
  )
})

test('programs and their children meet over TLS, and another key is refused', async (t) => {
  const registry = await daemon(t, { name: 'far', listen: 'tcp://127.0.0.1:0' }).line()
  await openRootActor({ registry }, async () => {
    t.is(await findActor('far', (portal) => portal.run(multiply, 2, 4)), 8)
    await withActor(async (portal) => {
      t.regex((await portal.run(served.whoAmI)).address, /^tcp:\/\/127\.0\.0\.1:/)
      t.truthy(await portal.run(served.lookUp, 'far'))
    })
  })
  const stranger = daemon(t, { registry }, { GRAIN_KEY_FILE: join(scratch(t), 'key') })
  t.regex((await stranger.ended).stderr, /another key/)
})

test('a peer that dies mid-stream fails the stream, and leaves the registry', async (t) => {
  const registry = `unix://${scratch(t)}/registry`
  await openRootActor({ registry }, async () => {
    const { child } = daemon(t, { name: 'doomed', registry })
    const reading = waitForActor('doomed', (portal) =>
      portal.openStream(remoteRef('names'), [], async (stream) => {
        t.is(await stream.receive(), 'doomed')
        child.kill('SIGKILL')
        await all(stream)
      }),
    )
    await t.throwsAsync(reading, { instanceOf: TransportClosed })
    t.is(await findActor('doomed', (portal) => portal), undefined)
  })
})

test('a connection cut mid-stream ends the child and its descendants', async (t) => {
  const folder = scratch(t)
  const sockets = []
  const spawner = {
    listen: `unix://${folder}/parent`,
    run({ command, ticket, cwd }) {
      const fields = JSON.parse(Buffer.from(ticket, 'base64url'))
      const relayed = JSON.stringify({ ...fields, address: `unix://${folder}/relay` })
      const args = [...command.slice(1, -1), Buffer.from(relayed).toString('base64url')]
      return runProcess(command[0], args, { cwd, check: false })
    },
  }
  const relay = createServer((near) => {
    const far = connect(`${folder}/parent`)
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}))
    near.pipe(far).pipe(near)
  })
  await once(relay.listen(`${folder}/relay`), 'listening')
  t.teardown(() => relay.close())

  const pids = []
  const block = openActorNursery(async (n) => {
    const portal = await n.runInActor(served.nest, ['inner'], { spawner })
    pids.push(portal.pid, await waitForActor('inner', ({ pid }) => pid))
    await portal.openStream(served.endless, ['cut'], async (stream) => {
      await stream.receive()
      for (const socket of sockets) socket.destroy()
      await all(stream)
    })
    await sleepForever()
  })
  await t.throwsAsync(block, { instanceOf: TransportClosed })
  await until(() => !pids.some(isRunning))
})

test('a wrong use of a root says what to do', async (t) => {
  await t.throwsAsync(findActor('a', t.fail), { message: /only inside an actor/ })
  await t.throwsAsync(openRootActor(t.fail), { message: /options come first/ })
  await t.throwsAsync(openRootActor({ registry: 'here' }, t.fail), {
    message: /not a valid address/,
  })
  await t.throwsAsync(openRootActor({ logLevel: 'loud' }, t.fail), { message: /one of off, error/ })
  const nested = openRootActor({}, () => openRootActor({}, t.fail))
  await t.throwsAsync(nested, { message: /Use openActorNursery/ })
})

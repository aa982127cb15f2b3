import { open } from 'node:fs/promises'

import test from 'ava'
import * as grain from 'grain-scheduler'
import * as actors from 'grain-scheduler/actors'
import { openFile, Path, wrapFile } from 'grain-scheduler/fs'
import { MockClock } from 'grain-scheduler/testing'

import * as served from '../actors/fixtures/served.mjs'
import { temporaryFolder } from '../fs/folder.mjs'
import { increment } from '../jobs/functions.mjs'

const { delayed } = grain
const nothing = () => {}
const { modules } = served

/** Runs `body` with an actor's portal. */
const withPortal = (body) =>
  actors.openActorCluster({ count: 1, modules }, (portals) => body([...portals.values()][0]))
const withNursery = (body) => actors.openActorNursery(async (n) => (await body(n), n.cancel()))

// A row has a title, a slip, and a call that takes `{ [slip]: true }` and the path of a file.
// prettier-ignore
const WARNING = [
  ['withCancelScope', 'sheild', (o) => grain.withCancelScope(nothing, o)],
  ['moveOnAfter', 'shield', (o) => grain.moveOnAfter('1h', nothing, o)],
  ['moveOnAt', 'shield', (o) => grain.moveOnAt(Infinity, nothing, o)],
  ['failAfter', 'shield', (o) => grain.failAfter('1h', nothing, o)],
  ['failAt', 'shield', (o) => grain.failAt(Infinity, nothing, o)],
  ['share', 'keep', (o) => grain.run(() => grain.share(1, o), { local: grain.Cores(1) })],
  ['sleep', 'signal', (o) => grain.sleep(0, o)],
  ['sleepUntil', 'signal', (o) => grain.sleepUntil(0, o)],
  ['openNursery', 'limits', (o) => grain.openNursery(nothing, o)],
  ['withOrderlyStop', 'forced', (o) => grain.withOrderlyStop(nothing, o)],
  ['runProcess', 'timeout', (o) => grain.runProcess('true', [], o)],
  ['eachSettled', 'limit', (o) => grain.eachSettled([], o)],
  ["a mission's close", 'cancell', async (o) => (await grain.openMission({ local: false })).close(o)],
  ["a mission's enter", 'cancel', async (o) => { const mission = await grain.openMission({ local: false }); mission.enter(nothing, o); await mission.close() }],
  ['Semaphore', 'max', (o) => new grain.Semaphore(1, o)],
  ["a broadcast's subscribe", 'capacity', (o) => grain.openBroadcast(1).subscribe(o)],
  ['MockClock', 'autoJump', (o) => new MockClock(o)],
  ['remote', 'nam', (o) => grain.remote(() => 1, o)],
  ['registerType', 'subclass', (o) => grain.registerType(class Empty {}, { encode: nothing, decode: nothing, ...o })],
  ['openFile', 'flags', (o, file) => openFile(file, o, nothing)],
  ['wrapFile', 'postion', async (o, file) => (await wrapFile(await open(String(file)), o)).close()],
  ['Path.open', 'encodng', (o, file) => file.open(o, nothing)],
  ['Path.readText', 'error', (o, file) => file.readText(o)],
  ['Path.writeText', 'flag', (o, file) => file.writeText('', o)],
  ['Path.writeBytes', 'flag', (o, file) => file.writeBytes(Buffer.of(), o)],
  ['Path.mkdir', 'recursive', (o, file) => file.withName('new').mkdir(o)],
  ['Path.rmdir', 'recursive', (o, file) => file.unlink().then(() => file.mkdir()).then(() => file.rmdir(o))],
  ['Path.touch', 'existsOk', (o, file) => file.touch(o)],
  ['Path.unlink', 'missingOK', (o, file) => file.unlink(o)],
  ['Path.resolve', 'strickt', (o, file) => file.resolve(o)],
  ['Path.relativeTo', 'walkup', (o, file) => file.relativeTo('/', o)],
  ['Path.glob', 'dot', (o, file) => file.parent.glob('*', o)],
  ['Path.rglob', 'dot', (o, file) => file.parent.rglob('*', o)],
  ['context', 'schema', (o) => actors.context(() => 1, o)],
  ['openRootActor', 'module', (o) => actors.openRootActor(o, nothing)],
  ['runDaemon', 'registy', (o) => grain.withCancelScope(() => actors.runDaemon(o), { deadline: 0 })],
  ['openActorNursery', 'graceful', (o) => actors.openActorNursery(nothing, o)],
  ['startActor', 'resource', (o) => withNursery((n) => n.startActor('actor', o))],
  ['runInActor', 'states', (o) => withNursery((n) => n.runInActor(served.nothing, [], o))],
  ['a spawner', 'lisen', (o) => withNursery((n) => n.startActor('actor', { spawner: { ...o, run: ({ command: [program, ...args], env }) => grain.runProcess(program, args, { env }) } }))],
  ['openActorCluster', 'counts', (o) => actors.openActorCluster({ count: 1, ...o }, nothing)],
  ['openActorPool', 'size', (o) => actors.openActorPool({ count: 1, ...o }, nothing)],
  ["a pool's map", 'orderd', (o) => actors.openActorPool({ count: 1, modules }, async (pool) => { for await (const _ of pool.map(served.echo, [1], o)); })],
  ["a portal's openStream", 'windows', (o) => withPortal((portal) => portal.openStream(served.range, [1], nothing, o))],
  ["a context's openStream", 'backPressure', (o) => withPortal((portal) => portal.openContext(served.mirror, [], (ctx) => ctx.openStream(nothing, o)))],
  ["a stream's subscribe", 'capasity', (o) => withPortal((portal) => portal.openStream(served.range, [1], (stream) => stream.subscribe(nothing, o)))],
  ["a supervisor's child", 'restarts', (o) => actors.supervise({ children: [{ name: 'child', ...o }] }, nothing)],
]

// prettier-ignore
const REFUSING = [
  ['delayed', 'verison', (o) => delayed(nothing, o)],
  ['command', 'retrys', (o) => grain.command(nothing, o)],
  ['with', 'retrys', (o) => increment.with(o)],
  ['map', 'windows', (o) => increment.map([], o)],
  ['openProcess', 'timeout', (o) => grain.openProcess('true', [], o, nothing)],
  ['a file for output', 'apend', (o) => grain.runProcess('true', [], { stdout: { file: '/dev/null', ...o } })],
  ['delayedValue', 'nouts', (o) => grain.delayedValue([], o)],
  ['WTime', 'sotf', (o) => grain.WTime('1h', o)],
  ['WTime of a group', 'groups', (o) => grain.WTime(o)],
  ['run', 'locals', (o) => grain.run(nothing, o)],
  ["run's dashboard", 'prot', (o) => grain.run(nothing, { dashboard: o })],
  ['openMission', 'cach', (o) => grain.openMission(o)],
  ['openExecutor', 'progres', (o) => grain.openExecutor(o, nothing)],
  ["a context's schemas", 'recieve', (o) => actors.context(nothing, { schemas: o })],
  ['supervise', 'maxRestart', (o) => actors.supervise({ children: [], ...o }, nothing)],
  ['a nested supervisor', 'stratgy', (o) => actors.supervise({ children: [{ name: 'inner', children: [], ...o }] }, nothing)],
]

/** The lines that `body` writes to stderr. */
async function logOf(body) {
  const { write } = process.stderr
  let text = ''
  process.stderr.write = (chunk) => Boolean((text += chunk))
  try {
    await body()
  } finally {
    process.stderr.write = write
  }
  return text.split('\n').filter(Boolean)
}

for (const [title, slip, call] of WARNING) {
  test.serial(`${title} warns of ${slip}, and goes on`, async (t) => {
    const file = new Path(temporaryFolder(t), 'file')
    await file.touch()
    const lines = await logOf(() => call({ [slip]: true }, file))
    t.is(lines.length, 1, lines.join('\n'))
    t.regex(lines[0], new RegExp(`^grain warn \\[options\\] .* (no option|ignores) ${slip}\\.`))
  })
}

for (const [title, slip, call] of REFUSING) {
  test.serial(`${title} refuses ${slip}`, async (t) => {
    const message = new RegExp(`\\b${slip}\\b`)
    await t.throwsAsync(async () => call({ [slip]: true }), { instanceOf: TypeError, message })
  })
}

test.serial('a warning comes once, and names the closest option if one is close', async (t) => {
  const slips = [{ agregate: true }, { agregate: true }, { workers: 2 }, 4, 5, { limit: 1 }]
  const lines = await logOf(() => Promise.all(slips.map((o) => grain.openNursery(nothing, o))))
  t.deepEqual(
    lines.map((line) => line.replace('grain warn [options] ', '')),
    [
      'openNursery has no option agregate. It has limit, aggregate. Did you mean aggregate? The option is ignored.',
      'openNursery has no option workers. It has limit, aggregate. The option is ignored.',
      'The options of openNursery must be an object, but got 4. It is ignored.',
    ],
  )
  t.throws(() => increment.map([], { widnow: 1 }), { message: /Did you mean window\?$/ })
})

test.serial("a misspelt choice among a text file's options warns", async (t) => {
  const file = new Path(temporaryFolder(t), 'file')
  await file.touch()
  const lines = await logOf(() => file.readText({ errors: 'ignore', newline: 'keep' }))
  t.is(lines.length, 1)
  t.regex(lines[0], /errors .* must be 'strict' or 'replace', but got 'ignore'/)
})

test.serial('GRAIN_LOG silences the warning, and a wrong level fails no call', async (t) => {
  t.teardown(() => delete process.env.GRAIN_LOG)
  process.env.GRAIN_LOG = 'error'
  t.deepEqual(await logOf(() => new MockClock({ first: 1 })), [])
  process.env.GRAIN_LOG = 'loud'
  t.is((await logOf(() => new MockClock({ second: 1 }))).length, 1)
})

import test from 'ava'
import { Site } from './site.mjs'

const HEADER = `
  import { existsSync, rmSync } from 'node:fs'
  import { openNursery } from 'grain-scheduler'
  import { gate, note } from './jobs.mjs'
`
const BACKEND = `
  export const server = (use) => openNursery(async (nursery) => {
    nursery.startSoon(async () => {
      await gate('break')
      rmSync('break')
      throw new Error('the backend died')
    })
    note('server up')
    await use({ pid: process.pid })
    note('server down')
    nursery.cancelScope.cancel()
  })
  export async function client(details, use) {
    note('client opening')
    if (existsSync('refuse')) throw new Error('connection refused')
    if (existsSync('hang')) await gate('never')
    try {
      await use(details)
    } finally {
      note('client closed')
    }
  }`
const SLOTS = { Capacity: { V: 1 } }
const AS_BACKEND = { args: ['--sworker', 'backend.mjs'] }
const KIND = 'kind.db = { specialized_type = "backend.mjs", res.Capacity.V = 1 }'
const LOOK = `const look = delayed(() => [process.pid, currentJob().context.pid]).with(ONE_INSTANCE)\n`

function siteWith(t, settings = '', source = BACKEND) {
  return new Site(t, settings, { files: { 'backend.mjs': HEADER + source } })
}

test('jobs run in the mission with one client, and ordinary jobs keep off the worker', async (t) => {
  const site = siteWith(t, `script.cores = 4\n${KIND}`)
  await site.output('up', '--kind', 'db')
  const mission = site.node([
    site.script(`${LOOK}await run(async (mission) => {
      const seen = await each([look(), look()])
      console.log(JSON.stringify([seen, ...(await mission.workers())]))
    })`),
  ])
  const [seen, { pid, total }] = JSON.parse((await mission.ended).stdout)
  t.deepEqual(seen, Array(2).fill([mission.pid, pid]))
  t.deepEqual(total, { capacity: 1 })
  await site.output('quit', '*')
  await site.saw('server down')
  t.deepEqual(site.events, ['server up', 'client opening', 'client closed', 'server down'])
})

test('a worker whose backend dies exits with 1, and its job runs again with the next', async (t) => {
  const site = siteWith(t, 'scheduler.enabled = false')
  const first = site.worker('first', SLOTS, AS_BACKEND)
  const mission = site.mission('return held.with(ONE_INSTANCE)(1)')
  await site.saw('began 1')
  site.write('break')
  const { code, stderr } = await first.ended
  t.is(code, 1)
  t.regex(stderr, /The server of .*backend.mjs failed: the backend died/)
  await site.saw('ended 1')
  site.worker('second', SLOTS, AS_BACKEND)
  await site.saw('began 1', 2)
  site.write('go')
  t.is(await mission.value(), 1)
  t.is(site.events.filter((event) => event === 'client closed').length, 2)
})

test('a client that fails to open fails its job, and the next job tries again', async (t) => {
  const site = siteWith(t, 'scheduler.enabled = false')
  site.write('refuse')
  site.worker('w', SLOTS, AS_BACKEND)
  const mission = site.mission(`
    const job = where.with(ONE_INSTANCE)
    const failure = await job().catch((error) => error.message)
    ;(await import('node:fs')).rmSync('refuse')
    return [failure, await job()]`)
  const [failure, worker] = await mission.value()
  t.regex(failure, /connection refused/)
  t.is(worker, 'w')
})

test('a mission can be stopped while its client is opening, and a worker while its server is', async (t) => {
  const site = siteWith(t, 'scheduler.enabled = false')
  site.write('hang')
  site.write(
    'slow.mjs',
    `${HEADER}export const client = () => {}
    export async function server() { note('server opening'); await gate('never') }`,
  )
  site.worker('w', SLOTS, AS_BACKEND)
  const slow = site.worker('slow', SLOTS, { args: ['--sworker', 'slow.mjs'] })
  const mission = site.mission('await where.with(ONE_INSTANCE)()')
  await Promise.all([site.saw('client opening'), site.saw('server opening')])
  mission.child.kill('SIGINT')
  slow.child.kill('SIGTERM')
  t.is((await mission.ended).signal, 'SIGINT')
  t.is((await slow.ended).code, 0)
})

test('a job there obeys its time limit', async (t) => {
  const site = siteWith(
    t,
    `scheduler.enabled = false\n${KIND}`,
    `${BACKEND}\nexport const backendless = true`,
  )
  const mission = site.mission(
    `return held.with(ONE_INSTANCE, WTime('50ms'))(1).catch((e) => e.name)`,
  )
  t.is(await mission.value(), 'TooSlowError')
})

test('a backendless worker needs no process, and comes back with a new scheduler', async (t) => {
  const site = siteWith(t, KIND, `${BACKEND}\nexport const backendless = true`)
  t.regex(await site.output('up', '--kind', 'db'), /^Kind db is backendless and needs no worker/)
  const mission = site.mission(
    'return each([held.with(ONE_INSTANCE)(1), where.with(ONE_INSTANCE)()])',
  )
  await site.saw('began 1')
  process.kill(site.daemons[0], 'SIGKILL')
  await site.saw('began 1', 2)
  site.write('go')
  t.deepEqual(await mission.value(), [1, 'backendless-db'])
  t.is(site.events.at(-1), 'server down')
  await site.status(({ workers }) => workers.length === 0)
})

test("a job sees its caller's store, and what it returns once its worker leaves is dropped", async (t) => {
  const site = siteWith(t, 'scheduler.enabled = false')
  const first = site.worker('first', SLOTS, AS_BACKEND)
  const mission = site.node([
    site.script(`import { AsyncLocalStorage } from 'node:async_hooks'
      import * as jobs from './jobs.mjs'
      const user = new AsyncLocalStorage()
      const work = delayed(async () => {
        jobs.note('working')
        return [user.getStore(), await jobs.gate('go').then(() => 'whole', () => 'a part')]
      }).with(ONE_INSTANCE)
      console.log(String(await user.run('opener', run, () => user.run('caller', work))))`),
  ])
  await site.saw('working')
  site.write('break')
  await first.ended
  site.worker('second', SLOTS, AS_BACKEND)
  await site.saw('working', 2)
  site.write('go')
  t.is((await mission.ended).stdout, 'caller,whole\n')
})

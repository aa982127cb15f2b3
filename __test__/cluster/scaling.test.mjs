// The autoscaler with a real scheduler, and real workers or a stand-in for Slurm's commands.
import { join } from 'node:path'
import test from 'ava'
import { openNursery, withClock } from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { Control } from '../../dist/cluster/control.js'
import { loadConfig } from '../../dist/cluster/index.js'
import { SchedulerServer } from '../../dist/native/scheduler-server.js'
import { netOptions } from '../../dist/wire/settings.js'
import { isRunning, until } from '../programs.mjs'
import { Site } from './site.mjs'
import { stuckSlurm } from './stand-in-slurm.mjs'

test('workers come for the waiting jobs, up to the maximum, and leave when idle', async (t) => {
  const site = new Site(t, 'script.cores = 1\nworker.scale = { maximum = 2, idle = "100ms" }')
  const mission = site.mission(`return each([1, 2, 3, 4].map((x) => held.with(Cores(1))(x)))`)
  await Promise.all([site.saw('began 1'), site.saw('began 2')])
  t.regex(await site.output('ls'), /^default +0 +2 +\d +\d$/m)
  site.write('go')
  t.deepEqual(await mission.value(), [1, 2, 3, 4])
  await until(() => !site.submitted.some(isRunning))
  t.is(site.submitted.length, 2)
})

test('work that outlasts one allocation goes on with its replacement', async (t) => {
  const site = new Site(t, 'script = { cores = 1, walltime = "0:08" }\nscheduler.swarm = 1')
  const mission = site.mission(`
    const workers = new Set()
    while (workers.size < 2) {
      workers.add(await where.with(Cores(1), WTime('5m', { soft: '100ms' }))())
      await sleep(50)
    }
    return [...workers]`)
  const [first] = await mission.value()
  await until(() => /the wall time is up[^]*done\n$/.test(site.read(`${first}.log`)))
  t.notRegex(site.read(`${first}.log`), /SIGTERM/)
})

test('scale submits by the file as it is now, and scale 0 drains', async (t) => {
  const site = new Site(t, 'script.cores = 1')
  await site.mission('').value()
  site.configure('script.cores = 1\nkind.fast.res.Token.token = "fast"')
  t.is(
    await site.output('scale', '1', '--kind', 'fast'),
    'The scheduler keeps 1 worker(s) of kind fast\n',
  )
  const { workers } = await site.status(({ workers }) => workers.length === 1)
  t.is(workers[0].info.labels.kind, 'fast')
  t.like(await site.grain(['scale', '1', '--kind', 'slow']).ended, { code: 1 })
  await site.output('scale', '0', '--kind', 'fast')
  await until(() => !isRunning(workers[0].info.pid))
})

test("a mission brings its file's edits to the scheduler, and is warned if it has another file", async (t) => {
  const site = stuckSlurm(t, '')
  await site.mission('').value()
  site.configure('system = "slurm"\nscheduler.swarm = 1')
  site.mission(`await gate('go')`)
  await until(() => site.submitted.length === 1)
  site.write('other.toml', site.read('grain.toml'))
  const other = site.mission(`await gate('go')`, { run: `{ config: 'other.toml' }` })
  t.truthy(await other.said(/was not started with .*other.toml, and does not scale by it/))
})

test('a job longer than any allocation fails, and nothing is submitted', async (t) => {
  const site = stuckSlurm(t, 'script.walltime = "1:00:00"\nworker.scale.maximum = 4')
  const { code, stderr } = await site.mission(`await where.with(Cores(1), WTime('2h'))()`).ended
  t.is(code, 1)
  t.regex(stderr, /UnsatisfiableError.*needs 02:00:00, but the longest allocation leaves 00:57:00/)
  t.is(site.read('ids'), '')
})

test('a scheduler that quits for idleness cancels its batch jobs', async (t) => {
  const site = stuckSlurm(t, 'scheduler = { swarm = 2, idle_quit = "100ms" }')
  const mission = site.mission(`await gate('go')`)
  await until(() => site.submitted.length === 2)
  site.write('go')
  await mission.value()
  await until(() => !site.daemons.some(isRunning))
  t.is(site.events.at(-1), 'cancelled 90000001 90000002')
})

test("a killed scheduler's successor keeps its scale, and counts and cancels its batch jobs", async (t) => {
  const site = stuckSlurm(t, '')
  const mission = site.mission(`await gate('go')`)
  await site.status(({ missions }) => missions.length === 1)
  await site.output('scale', '2')
  await until(() => site.submitted.length === 2)
  process.kill(site.daemons[0], 'SIGKILL')
  await until(() => site.daemons.length === 2)
  await site.status(({ missions }) => missions.length === 1)
  t.like(JSON.parse(await site.output('ls', '--json')).scaling, [{ minimum: 2, pending: 2 }])
  site.write('go')
  await mission.value()
  await site.output('scheduler', '--stop')
  t.is(site.submitted.length, 2)
  t.is(site.events.at(-1), 'cancelled 90000001 90000002')
})

test("a killed scheduler's workers rejoin its successor, which can drain them", async (t) => {
  const site = new Site(t, 'script.cores = 1\nscheduler.swarm = 1')
  site.mission(`await held.with(Cores(1))(1); await gate('end')`)
  await site.saw('began 1')
  process.kill(site.daemons[0], 'SIGKILL')
  await site.saw('began 1', 2)
  t.is(site.submitted.length, 1)
  site.write('go')
  await site.output('scale', '0')
  await until(() => !isRunning(site.submitted[0]))
})

test('when workers die at start, missions are told the job, its log and its last lines', async (t) => {
  const setup = 'script.setup_cleanup = "echo no such module: nodejs; exit 9"'
  const site = new Site(t, `${setup}\nscheduler.swarm = 1`)
  const server = new SchedulerServer(netOptions())
  t.teardown(() => server.close(0))
  await server.listen(site.address)
  const config = loadConfig(join(site.folder, 'grain.toml'), site.folder)
  const jobs = []
  const log = ({ type, job }) => type === 'submitted' && jobs.push(job)
  const control = new Control(server, config, { log })
  const mission = site.mission('await where.with(Cores(1))()')
  // The pauses between the tries add up to minutes.
  await withClock(new MockClock({ rate: 60 }), () =>
    openNursery(async (nursery) => {
      nursery.startSoon(() => control.run())
      await mission.said(/Stopped submitting[^]*no such module: nodejs/)
      t.regex(await site.output('ls'), /Stopped submitting workers of kind default/)
      nursery.cancelScope.cancel()
    }),
  )
  t.is(jobs.length, 4)
  t.true(mission.output.stderr.includes(`(batch job ${jobs[3].id}) ended before it connected`))
  t.true(mission.output.stderr.includes(jobs[3].logFile))
})

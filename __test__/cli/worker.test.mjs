import { chmodSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { grantedOffer } from '../../dist/cluster/granted-offer.js'
import { readGrant } from '../../dist/cluster/index.js'
import { fromOffer } from '../../dist/jobs/resources/convert.js'
import { parseResources } from '../../dist/jobs/resources/grain-form.js'
import { Site } from '../cluster/site.mjs'
import { GRAIN, project, start } from '../programs.mjs'

const onLinux = process.platform === 'linux' ? test : test.skip
const INSIDE = 'scheduler.enabled = false'

test('a worker offers exactly the cores and GPUs that it was granted', (t) => {
  const env = { SLURM_CPUS_ON_NODE: '4', SLURM_MEM_PER_NODE: '15360', CUDA_VISIBLE_DEVICES: '3' }
  const visible = { cores: [4, 5, 6, 7], gpus: [0, 1, 2, 3] }
  const offer = (form, more) =>
    fromOffer(
      grantedOffer(form && parseResources(form), readGrant({ ...env, ...more }), { visible }),
    )
  const fromScript = offer({ Cores: { N: 4 }, Gpus: { N: 1 } }, { GRAIN_WORKER_KIND: 'default' })
  for (const { cores, gpus, memory } of [offer(), fromScript])
    t.deepEqual([cores, gpus, memory], [[4, 5, 6, 7], [3], 14])
  t.is(String(offer({ Cores: { N: 2 } })), 'CPU_Cores([4-5])')
})

onLinux(
  'a job gets the core and the GPU to which its worker is bound, but not its kind',
  async (t) => {
    const site = new Site(t, INSIDE)
    const core = /Cpus_allowed_list:.*?(\d+)$/m.exec(readFileSync('/proc/self/status', 'utf8'))[1]
    start(t, 'taskset', ['-c', core, process.execPath, GRAIN, 'worker'], {
      cwd: site.folder,
      env: { CUDA_VISIBLE_DEVICES: '3', GRAIN_WORKER_KIND: 'gpu' },
    })
    const main = site.script(`
    const look = delayed(() => [currentJob().res.cores, process.env.CUDA_VISIBLE_DEVICES, process.env.GRAIN_WORKER_KIND])
    await run(async (mission) => {
      const seen = await look.with(Cores(1), Gpus(1))()
      const [{ total, kind }] = await mission.workers()
      console.log(JSON.stringify([...seen, total.cores, total.gpus, kind]))
    })`)
    const { stdout } = await site.node([main]).ended
    t.deepEqual(JSON.parse(stdout), [[Number(core)], '3', null, 1, 1, 'gpu'])
  },
)

test("resources of one's own reach jobs from the configuration", async (t) => {
  const res = '{ licence = 2, ports = [7, 9], site = "north", Token = { token = ["a", "b"] } }'
  const site = new Site(t, `${INSIDE}\nworker.res = ${res}`)
  await site.output('up')
  const main = site.script(`
    import { defineResource } from 'grain-scheduler'
    const [licence, ports, site] = [['licence', 'amount'], ['ports', 'ids'], ['site', 'tag']].map((a) => defineResource(...a))
    const look = delayed(() => currentJob().res.get(ports))
    console.log(await run(() => look.with(licence(2), ports(2), site('north'), Token('b'))()))`)
  t.like(await site.node([main]).ended, { code: 0, stdout: '[ 7, 9 ]\n' })
})

test('a worker takes only what fits its time, finishes what it has, and exits with 0', async (t) => {
  const site = new Site(t, INSIDE)
  const mission = site.mission(`
    const long = where.with(Cores(1), WTime('1h'))()
    return each([held.with(Cores(1), WTime('5m', { soft: '100ms' }))('short'), long])`)
  await site.status(({ missions }) => missions[0]?.queued === 2)
  const brief = site.worker('brief', { Cores: { N: 2 }, WTime: { T: 6, countdown: true } })
  await site.saw('began short')
  await brief.said(/the wall time is up/)
  site.write('go')
  t.is((await brief.ended).code, 0)
  site.worker('lasting')
  t.deepEqual(await mission.value(), ['short', 'lasting'])
  t.deepEqual(site.events, ['began short', 'ended short'])
})

test("a worker's time is its allocation's, where that ends before its --res does", async (t) => {
  const site = new Site(t)
  const env = { SLURM_JOB_END_TIME: String(Math.floor(Date.now() / 1000) + 3600) }
  const worker = site.worker('w', { Cores: { N: 1 }, WTime: { T: '9:00:00' } }, { env })
  t.truthy(await worker.said(/offers .*Walltime\(00:5[4-7]:/))
})

test('jobs outlive any number of workers that get SIGTERM, and use up no retry', async (t) => {
  const site = new Site(t, INSIDE)
  const mission = site.mission(`return each([1, 2, 3].map((x) => held.with(Cores(1))(x)))`)
  for (let round = 1; round <= 4; round++) {
    const worker = site.worker(`w${round}`)
    await site.saw('began 1', round)
    worker.child.kill('SIGTERM')
    t.is((await worker.ended).code, 0)
  }
  site.write('go')
  site.worker('last')
  t.deepEqual(await mission.value(), [1, 2, 3])
})

test('a worker leaves with 0 when its scheduler ends, and with 1 when it never returns', async (t) => {
  const site = new Site(t)
  for (const [signal, code] of [
    ['SIGTERM', 0],
    ['SIGKILL', 1],
  ]) {
    const scheduler = site.grain(['scheduler'])
    await scheduler.said(/listens/)
    const worker = site.worker('w', undefined, { args: ['--wait', '300ms'] })
    await site.status(({ workers }) => workers.length === 1)
    scheduler.child.kill(signal)
    const ended = await worker.ended
    t.is(ended.code, code)
    t.regex(ended.stderr, code === 0 ? /done\n$/ : /lost the scheduler[^]*grain: .*meeting\/edge/)
    await scheduler.ended
  }
})

onLinux('a worker writes nothing where it starts or meets, and takes no lock', async (t) => {
  const site = new Site(t, INSIDE)
  const mission = site.mission(`return held.with(Cores(1))('job')`)
  await site.status()
  const cwd = project(t)
  const folders = [cwd, join(site.folder, 'meeting')]
  // Root may write anywhere, so the folders are also compared.
  const look = () => folders.map((folder) => [readdirSync(folder), statSync(folder).mtimeMs])
  const before = look()
  for (const folder of folders) chmodSync(folder, 0o500)
  t.teardown(() => folders.forEach((folder) => chmodSync(folder, 0o700)))
  const worker = site.worker('w', undefined, { cwd, env: { HOME: cwd, XDG_DATA_HOME: cwd } })
  await site.saw('began job')
  t.deepEqual(look(), before)
  t.notRegex(readFileSync('/proc/locks', 'utf8'), new RegExp(` (${worker.pid}|${mission.pid}) `))
  site.write('go')
  t.is(await mission.value(), 'job')
})

// The grain command, missions and workers on a real Slurm.
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { GRAIN, until } from '../programs.mjs'
import { startSlurm } from './slurm.mjs'

let slurm
test.before(async () => (slurm = await startSlurm()))
test.after.always(() => slurm?.stop())

const SCRIPT = `
  [script]
  queue = "general"
  cores = 1
  memory = "2GB"
  walltime = "0:20:00"
  setup_cleanup = 'defer echo "cleaned $SLURM_JOB_ID" >>events'`

function cluster(t, settings = '', system = 'slurm') {
  return new Site(t, `system = "${system}"\n${settings}\n${SCRIPT}`, { env: slurm.env })
}

async function submit(site, ...args) {
  const printed = await site.output(...args)
  return Array.from(printed.matchAll(/^Submitted (\S+) as job (\d+)/gm), ([, name, id]) => ({
    name,
    id,
  }))
}

async function finalState(id) {
  const state = () => slurm.run('squeue', '-h', '-t', 'all', '-j', id, '-o', '%T')
  return until(async () => {
    await new Promise((resolve) => setTimeout(resolve, 300))
    return /^(?!PENDING|RUNNING|COMPLETING)\w+/.exec(await state())?.[0]
  })
}

/** Each of its two jobs holds a worker until the other has begun, so they need one each. */
const ON_BOTH = (round) => `
  const job = held.with(Cores(1))
  await each([job('${round}1', '${round}'), job('${round}2', '${round}')])
  return (await mission.workers()).map(({ name }) => name).toSorted()`

test('two workers serve one mission and then the next, show in ls, and quit', async (t) => {
  const site = cluster(t)
  const first = site.mission(ON_BOTH('a'))
  const workers = await submit(site, 'up', '-n', '2')
  const names = workers.map(({ name }) => name).toSorted()
  await Promise.all([site.saw('began a1'), site.saw('began a2')])

  const text = await site.output('ls')
  for (const name of names)
    t.regex(text, new RegExp(`^${name} .* active +1 +0/1 cores, 1/1 GB +00:1[4-6]:`, 'm'))
  const listed = JSON.parse(await site.output('ls', '--json')).workers
  t.deepEqual(
    listed.map(({ batchId }) => batchId).toSorted(),
    workers.map(({ id }) => id).toSorted(),
  )
  site.write('a')
  t.deepEqual(await first.value(), names)

  const second = site.mission(ON_BOTH('b'))
  await Promise.all([site.saw('began b1'), site.saw('began b2')])
  site.write('b')
  t.deepEqual(await second.value(), names)
  t.is(site.daemons.length, 1)

  await site.output('quit', 'w*')
  for (const { id } of workers) {
    t.is(await finalState(id), 'COMPLETED')
    t.true(site.events.includes(`cleaned ${id}`))
  }
})

test('after scancel in the middle of a job, every result is right and clean-up has run', async (t) => {
  const site = cluster(t)
  const mission = site.mission(
    `return each([1, 2, 3, 4, 5].map((x) => held.with(Cores(1))(x).mul(x)))`,
  )
  const [doomed] = await submit(site, 'up', '-n', '2')
  await Promise.all([site.saw('began 1'), site.saw('began 2')])
  await slurm.run('scancel', doomed.id)
  t.is(await finalState(doomed.id), 'CANCELLED')
  t.true(site.events.includes(`cleaned ${doomed.id}`))
  site.write('go')
  t.deepEqual(await mission.value(), [1, 4, 9, 16, 25])
  t.is(site.events.filter((event) => event.startsWith('began')).length, 6)
  await site.output('scheduler', '--stop')
})

test('scale submits workers, replaces one that is cancelled, and drains them', async (t) => {
  const site = cluster(t)
  await site.mission('').value()
  await site.output('scale', '2')
  await site.status(({ workers }) => workers.length === 2)
  const [cancelled] = site.submitted.map(String)
  await slurm.run('scancel', cancelled)
  await site.status(
    ({ workers }) => workers.filter(({ info }) => info.labels.batchId !== cancelled).length === 2,
  )
  await site.output('scale', '0')
  const states = await Promise.all(site.submitted.map((id) => finalState(String(id))))
  t.deepEqual(states, ['CANCELLED', 'COMPLETED', 'COMPLETED'])
})

test('start runs the mission as a batch job, which submits a worker of its own', async (t) => {
  const site = cluster(
    t,
    `
    scheduler.swarm = 1
    head.cmd = "'${process.execPath}' main1.mjs"
    head.main_log_file = "logs/head.log"
    head.script.memory = "4GB"`,
  )
  site.script(`
    const look = delayed(() => [process.env.SLURM_JOB_ID, process.env.SLURM_MEM_PER_NODE])
    console.log(JSON.stringify(await run(() => each([look(), look.with(Cores(1))()]))))`)
  const [head] = await submit(site, 'start')
  t.is(await finalState(head.id), 'COMPLETED', site.read('logs/head.log'))
  const [branch, [id, memory]] = JSON.parse(/^\[.*/m.exec(site.read('logs/head.log'))[0])
  t.deepEqual([branch, memory], [[head.id, '4096'], '2048'])
  // This Slurm lets the scheduler outlive the job that started it.
  await site.output('scheduler', '--stop')
  t.is(await finalState(id), 'COMPLETED')
})

test('a worker that was submitted through qsub runs a job', async (t) => {
  const site = cluster(t, 'scheduler.enabled = false', 'pbs')
  const mission = site.mission('return where.with(Cores(1))()')
  const [{ name, id }] = await submit(site, 'up')
  t.is(await mission.value(), name)
  t.is(await finalState(id), 'COMPLETED')
})

test("a worker offers what Slurm granted, and its jobs have their mission's variables", async (t) => {
  const request = 'worker.script = { cores = 4, memory = 32, gpus = 2 }'
  const site = cluster(t, `scheduler.enabled = false\n${request}`)
  const less = ['--mem=3G', '--ntasks-per-node=2', '--gres=gpu:1']
  const up = await site.grain(['up', ...less], { env: { BASIS: 'small' } }).ended
  const body = `
    const seen = await variables.with(Gpus(1))('BASIS', 'CUDA_VISIBLE_DEVICES', 'SLURM_JOB_GPUS')
    return [seen, (await mission.workers())[0]]`
  const [[basis, device, granted], worker] = await site
    .mission(body, { env: { BASIS: 'large' } })
    .value()
  t.true(up.stdout.includes(worker.name))
  t.deepEqual([basis, device], ['large', granted])
  t.like(worker.total, { cores: 2, memory: 2, gpus: 1 })
  t.regex(site.read(`${worker.name}.log`), /29 GB of memory, but was granted 3 GB/)
})

test('the workers of one srun offer its cores, memory and GPUs once in all', async (t) => {
  const site = cluster(t, 'scheduler.enabled = false')
  const step = `srun '${process.execPath}' '${GRAIN}' worker`
  const request = ['-N1', '-n2', '-c1', '--mem=6G', '--gres=gpu:2', '-o', '/dev/null']
  const env = `--export=ALL,GRAIN_KEY_FILE=${process.env.GRAIN_KEY_FILE}`
  await slurm.run('sbatch', ...request, env, '-D', site.folder, '--wrap', step)
  const [totals, devices] = await site
    .mission(
      `while ((await mission.workers()).length < 2) await sleep(100)
      const workers = await mission.workers()
      return [workers.map(({ total }) => total), workers.map(({ resources }) => String(resources))]`,
    )
    .value()
  t.like(totals, Array(2).fill({ cores: 1, memory: 2, gpus: 1 }))
  t.is(new Set(devices.map((text) => /GPU\w*\(\S+\)/i.exec(text)[0])).size, 2)
})

for (const request of ['--mem=6G', '--mem-per-cpu=1536M']) {
  test(`the workers of an srun ${request} without a batch job offer their share of it`, async (t) => {
    const site = cluster(t, 'scheduler.enabled = false')
    const key = `--export=ALL,GRAIN_KEY_FILE=${process.env.GRAIN_KEY_FILE}`
    const options = ['-N1', '-n2', '-c2', request, key, '-D', site.folder]
    const step = slurm.run('srun', ...options, process.execPath, GRAIN, 'worker')
    const mission = site.mission(
      `while ((await mission.workers()).length < 2) await sleep(100)
      return (await mission.workers()).map(({ total }) => total.memory)`,
    )
    const [offers] = await Promise.all([mission.value(), step])
    t.deepEqual(offers, [2, 2])
  })
}

test('a mission hears of a job that its partition will never start, and of one that died', async (t) => {
  const site = cluster(
    t,
    'worker.log_file = "%N-%j.log"\nkind.broken.script.setup_cleanup = "echo no orca; exit 1"',
  )
  const [stuck] = await submit(site, 'up', '-p', 'short')
  const [dead] = await submit(site, 'up', '--kind', 'broken')
  const mission = site.mission('await where.with(Cores(1))()')
  await mission.said(new RegExp(`Batch job ${stuck.id} .* not clear by itself: PartitionTimeLimit`))
  await mission.said(new RegExp(`/[\\w-]+-${dead.id}.log, ends:\nno orca`))
  t.regex(await site.output('ls'), new RegExp(`^${stuck.id} .* pending +PartitionTimeLimit$`, 'm'))
  await slurm.run('scancel', stuck.id)
})

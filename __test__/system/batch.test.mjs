import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import test from 'ava'
import { openNursery } from 'grain-scheduler'
import {
  Autoscaler,
  batchSystem,
  headScript,
  logTail,
  scalableKinds,
  workerScript,
} from '../../dist/cluster/index.js'
import {
  argumentsIn,
  configOf,
  ending,
  eventsIn,
  eventually,
  temporaryFolder,
  WORKERS,
} from '../cluster/stand-ins.mjs'
import { startSlurm } from './slurm.mjs'

const CLUSTER = fileURLToPath(new URL('../../dist/cluster/index.js', import.meta.url))
const DEFER = `system = "slurm"\nscript.setup_cleanup = "defer echo cleaned >>events"\n`

/** A worker that prints what it was granted. */
const REPORTER = [
  process.execPath,
  '-e',
  `const { readDeadline, readGrant } = require(${JSON.stringify(CLUSTER)})
  readDeadline().then((deadline) => console.log(JSON.stringify({ ...readGrant(), ...deadline, cwd: process.cwd() })))`,
]

let slurm
test.before(async () => (slurm = await startSlurm()))
test.after.always(() => slurm?.stop())

async function submit(t, text, command, { folder = temporaryFolder(t), options, env } = {}) {
  const { worker } = configOf(text, folder)
  const system = batchSystem(worker, { ...slurm.env, ...env })
  return { folder, system, job: await system.submit(workerScript(worker, { command }), options) }
}

const field = (job, format) => slurm.run('squeue', '-h', '-t', 'all', '-j', job.id, '-o', format)

test('a worker is granted what was asked for, and logs into a folder that did not exist', async (t) => {
  const text = `
    system = "slurm"
    script = { queue = "general", cores = 3, memory = "1.5GB", walltime = "1-2" }
    worker.log_file = "new/logs/%x.%j.log"`
  // The submitter's own allocation must not show through.
  const env = { SLURM_JOB_ID: '999', SLURM_MEM_PER_CPU: '7', CUDA_VISIBLE_DEVICES: '5' }
  const { folder, system, job } = await submit(t, text, REPORTER, { env, options: ['--time=20'] })
  t.is((await ending(system, job)).detail, 'COMPLETED')
  t.is(await field(job, '%P'), 'general')
  t.is(job.logFile, `${folder}/new/logs/${job.name}.${job.id}.log`)
  const grant = JSON.parse(await logTail(job.logFile))
  t.like(grant, { batchId: job.id, kind: 'default', cores: 3, memory: 1.5, cwd: folder })
  t.deepEqual(grant.gpus, [])
  const start = Date.parse(await field(job, '%S'))
  t.deepEqual([grant.end - start, grant.end - grant.leaveBy], [20 * 60_000, 180_000])
})

test('names and paths that look like code stay text', async (t) => {
  const odd = `a b'"#$(touch ran)\`touch ran\`;`
  const folder = `${temporaryFolder(t)}/${odd} %j`
  mkdirSync(folder)
  const text = `
    system = "slurm"
    script.walltime = 7
    worker = { name = ${JSON.stringify(`${odd}\\`)}, log_file = ${JSON.stringify(`${odd}/${odd}.log`)} }`
  const { system, job } = await submit(t, text, WORKERS.brief, { folder })
  t.regex((await ending(system, job)).detail, /^FAILED/)
  t.is(await field(job, '%j|%l'), `${job.name}|7:00`)
  t.is(argumentsIn(folder)[4], job.name)
  t.true(existsSync(`${folder}/${odd}/${odd}.log`))
  t.deepEqual(readdirSync(folder).sort(), [odd, 'args', 'events'])
})

test('after scancel a worker has time to leave, and then the deferred lines run', async (t) => {
  const { folder, system, job } = await submit(t, DEFER, WORKERS.polite)
  await eventually(() => eventsIn(folder).includes('up'))
  t.deepEqual(await system.status([job]), [{ state: 'running' }])
  await system.cancel([job])
  t.is((await ending(system, job)).detail, 'CANCELLED')
  t.deepEqual(eventsIn(folder), ['up', 'left', 'cleaned'])
})

test("a worker that ignores SIGTERM is killed before Slurm's own SIGKILL", async (t) => {
  const { folder, system, job } = await submit(t, DEFER, WORKERS.stubborn)
  await eventually(() => eventsIn(folder).includes('up'))
  await system.cancel([job])
  await ending(system, job)
  t.deepEqual(eventsIn(folder), ['up', 'cleaned'])
})

test('the deferred lines run at the time limit', async (t) => {
  const { folder, system, job } = await submit(t, `${DEFER}script.walltime = 10`, WORKERS.polite)
  await eventually(() => eventsIn(folder).includes('up'))
  // Slurm counts limits in minutes, and this brings the end closer than one.
  await slurm.run('scontrol', 'update', `JobId=${job.id}`, 'EndTime=now+2')
  t.regex((await ending(system, job)).detail, /^TIMEOUT/)
  t.deepEqual(eventsIn(folder), ['up', 'left', 'cleaned'])
})

test('held and unknown jobs have a status, alone or together, and can be cancelled', async (t) => {
  const { system, job } = await submit(t, DEFER, WORKERS.brief, { options: ['--hold'] })
  const unknown = { id: '987654', name: 'unknown' }
  t.deepEqual(await system.status([unknown]), [{ state: 'ended' }])
  t.like(await system.status([unknown, job]), [{ state: 'ended' }, { state: 'pending' }])
  await system.cancel([unknown, job])
  t.regex((await ending(system, job)).detail, /^CANCELLED/)
})

test("a refused request is told in Slurm's words, and skipping its directive cures it", async (t) => {
  const text = 'system = "slurm"\nscript.memory = 999\n'
  await t.throwsAsync(submit(t, text, ['true']), {
    message: /Memory specification can not be satisfied/,
  })
  const { system, job } = await submit(t, `${text}script.skip = ["memory"]`, ['true'])
  t.is((await ending(system, job)).detail, 'COMPLETED')
})

test('a custom template that submits with sbatch is followed like any Slurm job', async (t) => {
  const text = `
    worker.name = "two words"
    [custom_system]
    submit_cmd = "sbatch --comment=custom"
    template = "#SBATCH -J {c.name}\\n#SBATCH -p {c.script.queue}\\n#SBATCH -o {c.log_file}\\n{{MAIN}}"`
  const { system, job } = await submit(t, text, ['true'])
  t.is((await ending(system, job)).detail, 'COMPLETED')
  t.is(await field(job, '%j|%k'), `${job.name}|custom`)
})

test("the head's command runs as a batch job", async (t) => {
  const config = configOf(`${DEFER}head.cmd = "echo $SLURM_JOB_NAME >>events"`, temporaryFolder(t))
  const system = batchSystem(config.head, slurm.env)
  await ending(system, await system.submit(headScript(config)))
  t.deepEqual(eventsIn(config.head.workdir), ['grain_head', 'cleaned'])
})

for (const dialect of ['pbs', 'pbspro']) {
  test(`a ${dialect} script goes through qsub, qstat and qdel`, async (t) => {
    const text = `
      system = "${dialect}"
      script = { queue = "general", cores = 2, memory = 2, walltime = "0:20:00" }
      worker.log_file = "logs/w.log"`
    const { folder, system, job } = await submit(t, text, [
      'sh',
      '-c',
      'echo "$PWD"; echo up >>events; exec sleep 150',
    ])
    await eventually(() => eventsIn(folder).includes('up'))
    t.is(await field(job, '%j|%P|%l|%C'), `${job.name}|general|20:00|2`)
    // The wrapper gives sbatch an -o of its own, which outranks the script's.
    t.is(readFileSync(`${folder}/job.sh.o${job.id}`, 'utf8'), `${folder}\n`)
    t.deepEqual(await system.status([job, { id: '987654' }]), [
      { state: 'running' },
      { state: 'ended' },
    ])
    await system.cancel([job])
    await ending(system, job)
    t.deepEqual(await system.status([{ id: '987654' }]), [{ state: 'ended' }])
  })
}

test('the autoscaler tells the id, the log and the last lines of a job that dies', async (t) => {
  const config = configOf('system = "slurm"\nscheduler.swarm = 1', temporaryFolder(t))
  const kinds = scalableKinds(config, { command: ['no-such-node'], env: slurm.env })
  const events = []
  const autoscaler = new Autoscaler({
    kinds,
    pool: { snapshot: () => ({ workers: [], waiting: [] }) },
    report: (event) => events.push(event),
    statusInterval: 500,
  })
  await openNursery(async (n) => {
    n.startSoon(() => autoscaler.run())
    const { message, job } = await eventually(() => events.find(({ type }) => type === 'failed'))
    t.true(message.includes(`(batch job ${job.id}) ended before it connected (FAILED`))
    t.true(message.includes(job.logFile))
    t.regex(message, /no-such-node: command not found/)
    n.cancelScope.cancel()
  })
})

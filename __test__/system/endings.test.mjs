// Every way in which Slurm ends an allocation, under both of its ways to find a job's processes.
import { existsSync, readFileSync } from 'node:fs'
import test from 'ava'
import { batchSystem, logTail, workerScript } from '../../dist/cluster/index.js'
import { configOf } from '../cluster/stand-ins.mjs'
import { GRAIN, program, project, until, worker } from '../programs.mjs'
import { startSlurm } from './slurm.mjs'

const ENDINGS = {
  // Slurm counts limits in minutes, and this brings the end closer than one.
  'the time limit': {
    queue: 'general',
    end: (slurm, id) => slurm.run('scontrol', 'update', `JobId=${id}`, 'EndTime=now+2'),
  },
  scancel: { queue: 'general', end: (slurm, id) => slurm.run('scancel', id) },
  'scontrol requeue': {
    queue: 'general',
    end: (slurm, id) => slurm.run('scontrol', 'requeue', id),
  },
  preemption: { queue: 'scavenge', end: (slurm, _, node) => slurm.preempt(node) },
  'preemption with a requeue': { queue: 'requeue', end: (slurm, _, node) => slurm.preempt(node) },
}

/** On SIGTERM it writes a checkpoint, and exits with its status. One that fails takes longer. */
const SOLVER = `
  trap 'trap "" TERM; sleep $(($2 * 3)); echo "checkpoint $1" >>events; exit $2' TERM
  echo "began $1" >>events
  while :; do sleep 0.2; done`

const mission = (address) => `
  import { appendFileSync } from 'node:fs'
  import { Cores, currentJob, delayed, each, run, runProcess } from 'grain-scheduler'
  const job = delayed(async (name, status, ...launcher) => {
    if (currentJob().attempt > 1) return \`\${name} \${currentJob().attempt}\`
    const [command, ...args] = [...launcher, 'sh', 'solver.sh', name, status]
    try {
      await runProcess(command, args)
      return 'partial'
    } finally {
      appendFileSync('events', \`finally \${name}\\n\`)
    }
  }).with(Cores(1))
  const STEP = ['srun', '--overlap', '-n1', '-c1']
  const all = () => each([job('quiet', 0), job('loud', 1), job('quiet-step', 0, ...STEP), job('loud-step', 1, ...STEP)])
  console.log((await run(all, { listen: '${address}' })).join())`

const NAMES = ['quiet', 'loud', 'quiet-step', 'loud-step']

for (const proctrack of ['pgid', 'linuxproc']) {
  let slurm
  test.before(async () => (slurm = await startSlurm({ proctrack, nodes: 5, grace: 10 })))
  test.after.always(() => slurm?.stop())

  for (const [index, [name, { queue, end }]] of Object.entries(ENDINGS).entries()) {
    test(`${name} costs programs and steps nothing, and gives them their grace (${proctrack})`, async (t) => {
      const address = `unix://${project(t)}/socket`
      const { folder, ended, output } = program(t, mission(address), {
        files: { 'solver.sh': SOLVER },
        env: slurm.env,
      })
      const events = () =>
        existsSync(`${folder}/events`) ? readFileSync(`${folder}/events`, 'utf8').split('\n') : []
      const text = `system = "slurm"\naddress = "${address}"\nscript = { queue = "${queue}", cores = 4, walltime = 20 }`
      const config = configOf(text, project(t)).worker
      const node = slurm.nodes[index]
      const { id, logFile } = await batchSystem(config, slurm.env).submit(
        workerScript(config, { command: [process.execPath, GRAIN] }),
        ['-w', node],
      )
      t.teardown(async () => t.passed || t.log(output.stderr, events(), await logTail(logFile)))
      await until(() => NAMES.every((job) => events().includes(`began ${job}`)))

      await end(slurm, id, node)
      worker(t, address, 'heir', { Cores: { N: 4 } })
      t.like(await ended, { code: 0, stdout: `${NAMES.map((job) => `${job} 2`).join()}\n` })
      const expected = NAMES.flatMap((job) => [`checkpoint ${job}`, `finally ${job}`])
      t.deepEqual(
        expected.filter((event) => !events().includes(event)),
        [],
      )
    })
  }
}

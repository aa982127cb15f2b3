// A sweep on a real Slurm, with all that goes wrong in a night and nobody to type a command.
import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { eventually, writeCommand } from '../cluster/stand-ins.mjs'
import { startSlurm } from './slurm.mjs'

const JOBS = 300
const CULPRIT = 30
const BAD_NODE = 'node1'

const SETTINGS = `
  system = "slurm"
  script = { queue = "scavenge", cores = 2, memory = 2, walltime = 30, extra_args = ["--exclusive"] }
  worker.scale = { maximum = 3, idle = "2s" }`

// The last programs wait for the dawn, so that every mishap meets a sweep that is still running.
const SQUARE = `
  echo "$SLURMD_NODENAME" >>tried
  [ "$SLURMD_NODENAME" != ${BAD_NODE} ] || { echo 'libblas.so: not found' >&2; exit 127; }
  [ "$1" != ${CULPRIT} ] || { echo killed >>events; kill -KILL "$2"; exec sleep 60; }
  sleep 0.1
  for _ in $(seq 3000); do [ "$1" -lt ${JOBS - 20} -o -e dawn ] && break; sleep 0.1; done
  echo $(($1 * $1))`

const SWEEP = `
  import { runProcess } from 'grain-scheduler'
  const square = delayed(async function square(x) {
    return Number((await runProcess('./square', [String(x), String(process.ppid)])).stdout)
  }).with(Cores(1), { retries: 3 })
  const failure = ({ name, message }) => ({ name, message })
  const sweep = () => each(Array.from({ length: ${JOBS} }, (_, x) => square(x).catch(failure)))
  console.log(JSON.stringify(await run(sweep)))`

test('a sweep gets through a bad node, a killer, preemption, scancel and an outage', async (t) => {
  const slurm = await startSlurm({ nodes: 4, grace: 2 })
  t.teardown(() => slurm.stop())
  const site = new Site(t, SETTINGS)
  site.env = { ...slurm.env, PATH: `${site.folder}:${slurm.env.PATH}` }
  const sbatch = execFileSync('sh', ['-c', 'command -v sbatch'], { env: slurm.env })
  writeCommand(site.folder, 'square', SQUARE)
  writeCommand(
    site.folder,
    'sbatch',
    `[ -e outage ] || exec ${String(sbatch).trim()} "$@"
    echo 'sbatch: error: Batch job submission failed: Unable to contact slurm controller' >&2
    exit 1`,
  )
  const mission = site.node([site.script(SWEEP)])
  const { code, stdout, stderr } = await nightOf(site, slurm, mission)

  t.is(code, 0, stderr)
  const results = JSON.parse(stdout)
  const [culprit] = results.splice(CULPRIT, 1, CULPRIT ** 2)
  t.deepEqual(
    results,
    Array.from({ length: JOBS }, (_, x) => x * x),
    stderr,
  )
  t.is(culprit.name, 'WorkerLostError')
  t.regex(culprit.message, /square/)
  t.regex(stderr, /is out of service/)
  t.notRegex(stderr, /Stopped submitting/)
  const onBadNode = site
    .read('tried')
    .split('\n')
    .filter((node) => node === BAD_NODE)
  t.true(onBadNode.length > 0 && onBadNode.length < JOBS / 3, `${onBadNode.length} tries there`)
  // The sweep leaves no allocation behind.
  await eventually(async () => (await slurm.run('squeue', '-h')) === '')
})

/** Brings the mishaps about while the killer is at large, and gives how the mission ended. */
async function nightOf(site, slurm, mission) {
  const hit = new Set()
  const isVictim = ({ info: { labels }, running }) =>
    running > 0 && labels.node !== BAD_NODE && !hit.has(labels.batchId)

  /** The killer may take a busy worker before Slurm does, and then the next one is ended. */
  async function endWorker(wanted, end) {
    for (let state; state !== wanted;) {
      const { workers } = await site.status(({ workers }) => workers.some(isVictim))
      const { labels } = workers.find(isVictim).info
      hit.add(labels.batchId)
      await end(labels)
      const ask = () => slurm.run('squeue', '-h', '-t', 'all', '-j', labels.batchId, '-o', '%T')
      state = await eventually(async () => /^(?!RUNNING|COMPLETING)\w+/.exec(await ask())?.[0])
    }
  }

  async function endWorkers() {
    await endWorker('CANCELLED', ({ batchId }) => slurm.run('scancel', batchId))
    await endWorker('PREEMPTED', ({ node }) => slurm.preempt(node))
  }

  async function outage() {
    site.write('outage')
    await mission.said(/Cannot submit a worker/)
    rmSync(join(site.folder, 'outage'))
    await mission.said(/Submitting workers works again/)
  }

  await site.saw('killed')
  await Promise.all([outage(), endWorkers()])
  site.write('dawn')
  return mission.ended
}

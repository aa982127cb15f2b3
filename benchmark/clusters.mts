// `npm run bench:clusters`: the no-op burst beside other cluster schedulers, installed from PyPI.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { Child } from './harness/processes.mjs'
import { type Contender, race, tuned, versus } from './harness/race.mjs'
import { program, ROOT, type Stage } from './harness/stage.mjs'
import { runSuite } from './harness/suite.mjs'
import { figure, type Row, scaled } from './measure.mjs'

interface Rival {
  name: string
  /** Its name on PyPI. */
  package: string
  script: string
  /** Fewer than our 100,000, which would take it minutes. */
  count: number
  candidates?: Contender['settings'][]
  difference: string
}

// HyperQueue listens on every interface, and Dask may look for a route to the internet. So each
// contender, ours too, runs in a network namespace whose only interface is loopback.
const SET_UP = 'ip link set lo up && hostname localhost && exec "$@"'
const ISOLATED = ['unshare', '--map-root-user', '--net', '--uts', 'sh', '-c', SET_UP, 'sh'] as const

function requireIsolation(): void {
  const [command, ...args] = ISOLATED
  const { status, stderr, error } = spawnSync(command, [...args, 'true'], { encoding: 'utf8' })
  if (status === 0) return
  throw new Error(
    `It cannot be kept to loopback here (${error?.message ?? stderr.trim()}). ` +
      'This needs Linux with user namespaces, `unshare` and `ip`.',
  )
}

/** Installs a package into an environment of its own, which goes when the benchmark ends. */
async function install(stage: Stage, name: string): Promise<{ python: string; version: string }> {
  const folder = join(stage.scratch, name)
  const python = join(folder, 'bin/python')
  try {
    await new Child('python3', ['-m', 'venv', folder]).output()
    await new Child(python, ['-m', 'pip', 'install', '--quiet', '--no-input', name]).output()
  } catch (cause) {
    const why = (cause as Error).message
    throw new Error(`${name} could not be installed. It needs python3, venv and PyPI.\n${why}`, {
      cause,
    })
  }
  const shown = await new Child(python, ['-m', 'pip', 'show', name]).output()
  return { python, version: /^Version: (.*)$/m.exec(shown)![1]! }
}

function against(rival: Rival): (stage: Stage) => Promise<Row[]> {
  return async (stage) => {
    requireIsolation()
    const { python, version } = await install(stage, rival.package)
    const count = scaled(rival.count, 10)
    const scripts = join(ROOT, 'benchmark/python')
    const env = { ...stage.env, PYTHONPATH: scripts, PYTHONDONTWRITEBYTECODE: '1' }
    const pythonStage = { ...stage, env }
    const peer: Contender = {
      name: `${rival.name} ${version}`,
      pool: rival.package,
      work: 'burst',
      count,
      command: [...ISOLATED, python, join(scripts, rival.script)],
      note: `${rival.name} runs a burst of ${figure(count)}. ${rival.difference}`,
    }
    const command = [...ISOLATED, stage.node, program('contender')] as const
    const [ours, theirs] = await race(pythonStage, [
      { name: 'ours', pool: 'grain-shared', work: 'burst', count: scaled(100_000), command },
      rival.candidates ? await tuned(pythonStage, peer, rival.candidates) : peer,
    ])
    const work = `No-op burst to two workers over TCP, beside ${rival.name}`
    return [versus(ours, theirs, { work, unit: 'jobs/s' })]
  }
}

await runSuite('clusters', {
  grain: against({
    name: 'Grain',
    package: 'grain-scheduler',
    script: 'with_grain.py',
    count: 10_000,
    candidates: [{ scheduler: 'gnaw' }, { scheduler: 'head' }],
    difference: 'Its jobs are Python coroutines in the worker itself, and it uses no TLS.',
  }),
  dask: against({
    name: 'Dask',
    package: 'distributed',
    script: 'with_dask.py',
    count: 10_000,
    candidates: [
      { api: 'futures' },
      { api: 'futures', lean: true },
      { api: 'graph' },
      { api: 'graph', lean: true },
    ],
    difference:
      'Its jobs are Python functions, whose results stay on the workers until gathered, and it ' +
      'uses no TLS. "lean" turns off queuing, work stealing and profiling.',
  }),
  hyperqueue: against({
    name: 'HyperQueue',
    package: 'hyperqueue',
    script: 'with_hyperqueue.py',
    count: 4000,
    difference:
      'It starts a process for each task, here `true`, and returns no value, so only success is ' +
      'checked. Its server and workers are threads of the Python client.',
  }),
})

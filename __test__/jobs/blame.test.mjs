// Who is blamed for a fault, with real workers. The policy's own tests are in crates/core.
import { chmodSync, readFileSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import test from 'ava'
import { program, project, start, until, worker } from '../programs.mjs'

const IMPORTS = `
  import { Cores, currentJob, delayed, each, Gpus, run, runProcess, sleep } from 'grain-scheduler'`

/** A mission that prints its address, and then the value of `main` as JSON. */
async function listening(t, definitions, main) {
  const mission = program(
    t,
    `${IMPORTS}
    ${definitions}
    const value = await run(async (mission) => {
      console.log(mission.address)
      const joined = async (count) => { while ((await mission.workers()).length < count) await sleep(20) }
      ${main}
    }, { listen: 'tcp://127.0.0.1:0' })
    console.log('value', JSON.stringify(value))`,
  )
  const [address] = await mission.said(/tcp:\S+/)
  const value = async () => JSON.parse((await mission.said(/^value (.*)\n/m))[1])
  return { ...mission, address, value }
}

test('a node on which every command fails is taken out of service, and fails no job', async (t) => {
  const { address, value } = await listening(
    t,
    `const job = delayed(async () => {
      await runProcess('sh', ['-c', '[ -z "$BROKEN" ] && sleep 0.1'])
      return currentJob().worker
    }).with(Cores(1), { retries: 1 })`,
    `await joined(2)
    const used = new Set()
    let sick
    while (!(sick = (await mission.workers()).find(({ state }) => state === 'sick')))
      for (const name of await each(Array.from({ length: 12 }, () => job()))) used.add(name)
    return { used: [...used], sick: sick.name, reason: sick.reason }`,
  )
  worker(t, address, 'good')
  worker(t, address, 'bad', undefined, { env: { BROKEN: '1' } })
  const { reason, ...names } = await value()
  t.deepEqual(names, { used: ['good'], sick: 'bad' })
  t.regex(reason, /their commands fail/)
})

test('a job that kills its workers fails by name, and its neighbour finishes', async (t) => {
  const { address, value, child } = await listening(
    t,
    `const poison = delayed(async function poison() {
      process.kill(process.ppid, 'SIGKILL')
      await sleep('1h')
    }).with(Cores(1))
    const neighbour = delayed(() => (currentJob().attempt < 3 ? sleep('1h') : 'done')).with(Cores(1))`,
    'return each([poison().catch(String), neighbour()])',
  )
  let deaths = 0
  while (child.exitCode === null && deaths < 10) {
    if (
      (await worker(t, address, 'w', { Cores: { N: 2 } }, { args: ['--wait', '1s'] }).ended)
        .signal === null
    )
      break
    deaths++
  }
  const [error, result] = await value()
  t.regex(error, /^WorkerLostError: The job poison.* 4 workers have died while it ran/)
  t.deepEqual([result, deaths], ['done', 4])
})

/** Its program writes a checkpoint on SIGTERM and exits with `status`, in the first `cuts` attempts. */
const checkpointing = (status, cuts) => `
  const SCRIPT = \`trap 'trap "" TERM; sleep 0.2; echo checkpoint; exit ${status}' TERM; echo "pids $PPID $$"; sleep 100 & wait\`
  const job = delayed(async () => {
    if (currentJob().attempt > ${cuts}) return 'whole'
    try {
      await sleep(500)
      await runProcess('sh', ['-c', SCRIPT], { stdout: 'inherit' })
      return 'partial'
    } finally {
      console.log('finally')
    }
  }).with(Cores(1))`

for (const [first, status, cuts] of [
  ['runner', 1, 3],
  ['program', 1, 1],
  ['program', 0, 1],
]) {
  test(`a job has its grace and runs again when SIGTERM reaches its ${first} first (status ${status})`, async (t) => {
    const mission = await listening(t, checkpointing(status, cuts), 'return job()')
    for (let round = 0; round < cuts; round++) {
      const doomed = worker(t, mission.address, 'doomed')
      const printed = (pattern) => until(() => [...mission.output.stdout.matchAll(pattern)][round])
      const [, runner, shell] = await printed(/pids (\d+) (\d+)/g)
      process.kill(first === 'runner' ? Number(runner) : -shell, 'SIGTERM')
      await setTimeout(first === 'runner' ? 50 : 250)
      doomed.child.kill('SIGTERM')
      t.is((await doomed.ended).code, 0)
    }
    worker(t, mission.address, 'heir')
    t.is(await mission.value(), 'whole')
    t.is(mission.output.stdout.match(/checkpoint\nfinally/g).length, cuts)
  })
}

for (const call of ['await promisify(exec)(SCRIPT + " | cat")', 'execSync(SCRIPT)']) {
  test(`a worker passes SIGTERM on to the program of ${call}`, async (t) => {
    const folder = project(t, {
      'solver.sh': `trap 'echo checkpoint >>events; exit' TERM; echo began >>events; sleep 100 & wait`,
    })
    const events = () => readFileSync(`${folder}/events`, { encoding: 'utf8', flag: 'a+' })
    const mission = await listening(
      t,
      `import { exec, execSync } from 'node:child_process'
      import { promisify } from 'node:util'
      const SCRIPT = 'cd "${folder}"; sh solver.sh 2>/dev/null'
      const job = delayed(async () => {
        if (currentJob().attempt > 1) return 'whole'
        try {
          ${call}
          return 'partial'
        } finally {
          console.log('finally')
        }
      }).with(Cores(1))`,
      'return job()',
    )
    const doomed = worker(t, mission.address, 'doomed')
    await until(() => events() === 'began\n')
    doomed.child.kill('SIGTERM')
    t.is((await doomed.ended).code, 0)
    t.is(events(), 'began\ncheckpoint\n')
    worker(t, mission.address, 'heir')
    t.is(await mission.value(), 'whole')
    t.regex(mission.output.stdout, /^finally$/m)
  })
}

test('a job that keeps sending SIGTERM to its runner is not run for ever', async (t) => {
  const source = `${IMPORTS}
    const job = delayed(() => (process.kill(process.pid), sleep('1h'))).with(Cores(1))
    console.log(await run(() => job().catch(String)))`
  t.regex((await program(t, source).ended).stdout, /took down 3 runners.*SIGTERM/)
})

test('a job whose step is preempted runs again, though its worker gets no signal', async (t) => {
  const bin = project(t, { squeue: '#!/bin/sh\necho "RUNNING     2030-01-01T00:00:00"' })
  chmodSync(`${bin}/squeue`, 0o755)
  const { address, value } = await listening(
    t,
    `const job = delayed(async () => {
      await runProcess('sh', ['-c', '[ -z "$SLURM_JOB_ID" ] || exit 143'])
      return currentJob().attempt
    }).with(Cores(1))`,
    'return job()',
  )
  const env = { SLURM_JOB_ID: '7', PATH: `${bin}:${process.env.PATH}` }
  t.regex((await worker(t, address, 'preempted', undefined, { env }).ended).stderr, /is preempting/)
  worker(t, address, 'heir')
  t.is(await value(), 2)
})

test('a job that outlives allocations is reported by name, and fails at its limit', async (t) => {
  const mission = await listening(
    t,
    `const job = delayed(async function endless() {
      console.log('began', currentJob().attempt)
      await sleep('1h')
    }).with(Cores(1), { maxAllocations: 2 })`,
    'return job().catch(String)',
  )
  for (const attempt of [1, 2]) {
    const brief = worker(t, mission.address, 'brief', {
      Cores: { N: 1 },
      WTime: { T: 3, countdown: true },
    })
    await Promise.all([brief.said(/wall time is up/), mission.said(new RegExp(`began ${attempt}`))])
    brief.child.kill('SIGTERM')
    await brief.ended
  }
  t.regex(await mission.value(), /^WorkerLostError: The job endless.* outlived 2 whole allocations/)
  await mission.said(/the job endless.* has outlived a whole allocation.* longer walltime/)
})

test('too few descriptors lower the number of runners, with one warning', async (t) => {
  const folder = project(t, {
    'main.mjs': `${IMPORTS}
      const job = delayed(() => process.pid).with(Cores(1))
      const pids = await run(() => each(Array.from({ length: 40 }, () => job())), { local: Cores(20) })
      console.log(pids.length)`,
  })
  const command = ['-c', 'ulimit -n 52; exec "$0" main.mjs', process.execPath]
  const { stdout, stderr } = await start(t, 'sh', command, { cwd: folder }).ended
  t.is(stdout, '40\n')
  t.regex(stderr, /^grain: worker local has too few file descriptors[^\n]*\n$/)
})

test("a job sees only its own GPU in AMD's variables too", async (t) => {
  const { address, value } = await listening(
    t,
    `const job = delayed(async () => (await runProcess('sh', ['-c', 'echo $ROCR_VISIBLE_DEVICES/$HIP_VISIBLE_DEVICES'])).stdout.trim())`,
    'return each([job.with(Gpus(1))(), job.with(Gpus(1))()])',
  )
  const env = { CUDA_VISIBLE_DEVICES: '2,5', ROCR_VISIBLE_DEVICES: '2,5' }
  worker(t, address, 'amd', { Gpus: { N: 2 } }, { env })
  t.deepEqual((await value()).toSorted(), ['2/0', '5/0'])
})

import test from 'ava'
import { Capacity, Cores, each, Gpus, run } from 'grain-scheduler'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { program, project, start, until } from '../programs.mjs'
import { echo, explode, linger, meet } from './functions.mjs'

/** The jobs of a trace, each with the names of its process and its track. */
function jobsIn(file) {
  const events = JSON.parse(readFileSync(file, 'utf8')).traceEvents
  const labels = events.filter(({ ph }) => ph === 'M')
  const label = (pid, tid) => labels.find((one) => one.pid === pid && one.tid === tid).args.name
  return events
    .filter(({ ph }) => ph !== 'M')
    .map((job) => ({ ...job, worker: label(job.pid, 0), track: label(job.pid, job.tid) }))
}

const PRELUDE = `import { Cores, delayed, each, ONE_INSTANCE, run } from 'grain-scheduler'
  const twice = delayed(function twice(x) { return 2 * x }).with(Cores(1))`

test('every job is a slice on its runner, and the results are untouched', async (t) => {
  const trace = join(project(t), 'new/trace.json')
  const values = [...Array(2000).keys(), undefined, '', new Float64Array(100_000).fill(1.5)]
  const before = Date.now()
  t.deepEqual(
    await run(() => each(values.map((value) => echo(value))), { trace, local: Cores(1) }),
    values,
  )
  const jobs = jobsIn(trace)
  t.is(new Set(jobs.map(({ args }) => args.job)).size, values.length)
  t.like(jobs[0], { name: 'echo', ph: 'X', worker: 'local', args: { outcome: 'value' } })
  t.regex(jobs[0].track, /^runner \d+$/)
  t.true(Math.abs(jobs[0].ts / 1000 - before) < 600_000, 'times are microseconds since 1970')
  t.true(
    jobs.every((job, i) => job.dur >= 0 && (i === 0 || job.ts >= jobs[i - 1].ts + jobs[i - 1].dur)),
  )
})

test('jobs that share a runner at the same time get a lane each', async (t) => {
  const folder = project(t)
  const [trace, a, b] = ['trace.json', 'a', 'b'].map((name) => join(folder, name))
  const [pid] = await run(() => each([meet(a, b), meet(b, a)]), { trace, local: Capacity(2) })
  const jobs = jobsIn(trace).toSorted((x, y) => x.ts - y.ts)
  t.deepEqual(
    jobs.map(({ track }) => track),
    [`runner ${pid}`, `runner ${pid}, lane 2`],
  )
  t.true(jobs[1].ts < jobs[0].ts + jobs[0].dur)
})

test('a failed run leaves a whole trace, with each outcome', async (t) => {
  const folder = project(t)
  const [trace, began] = [join(folder, 'trace.json'), join(folder, 'began')]
  const main = async () => {
    await t.throwsAsync(async () => explode('boom'), { instanceOf: RangeError, message: 'boom' })
    await t.throwsAsync(async () => echo.with(Gpus(99))(1), { message: /gpus\.$/ })
    linger(began)
    linger()
    await until(() => existsSync(began))
    throw new Error('main failed')
  }
  await t.throwsAsync(run(main, { trace, local: Cores(1) }), { message: 'main failed' })
  t.deepEqual(
    jobsIn(trace).map(({ name, ph, worker }) => [name, ph, worker]),
    [
      ['explode (error)', 'X', 'local'],
      ['echo (unsatisfiable)', 'i', 'scheduler'],
      ['linger (cancelled)', 'X', 'local'],
    ],
  )
})

test('a program that is killed leaves a whole trace of what was written', async (t) => {
  const { folder, ended } = program(
    t,
    `${PRELUDE}
    await run(async () => {
      await each(Array.from({ length: 2000 }, (_, i) => twice(i)))
      process.kill(process.pid, 'SIGKILL')
    }, { trace: 'trace.json', local: Cores(1) })`,
  )
  t.is((await ended).signal, 'SIGKILL')
  t.true(jobsIn(join(folder, 'trace.json')).length > 1000)
})

test("a specialized worker's jobs are timed too", async (t) => {
  const files = {
    'grain.toml':
      'scheduler.enabled = false\nhead.listen = "tcp://127.0.0.1:0"\n[kind.db]\nspecialized_type = "./db.mjs"\nres = { Capacity = { V = 1 } }',
    'db.mjs': 'export const backendless = true\nexport const client = (_, use) => use(null)',
  }
  const { folder, ended } = program(
    t,
    `${PRELUDE}
    const query = delayed(function query() { return 42 }).with(ONE_INSTANCE)
    console.log(await run(() => query(), { trace: 'trace.json' }))`,
    { files },
  )
  t.like(await ended, { stdout: '42\n', stderr: '' })
  t.like(jobsIn(join(folder, 'trace.json')), [{ name: 'query', ph: 'X', worker: 'backendless-db' }])
})

test('a file that can grow no more ends the trace with a warning, and costs no result', async (t) => {
  const cwd = project(t, {
    'main.mjs': `${PRELUDE}
      const all = await run(() => each(Array.from({ length: 9000 }, (_, i) => twice(i))), { trace: 'trace.json' })
      console.log(all.every((value, i) => value === 2 * i))`,
  })
  const script = 'trap "" XFSZ; ulimit -f 300; exec "$0" main.mjs'
  const { code, stdout, stderr } = await start(t, 'bash', ['-c', script, process.execPath], { cwd })
    .ended
  t.deepEqual([code, stdout], [0, 'true\n'])
  t.regex(stderr, /^grain: the trace trace.json ends here, and the jobs go on: EFBIG.*\n$/)
  t.true(jobsIn(join(cwd, 'trace.json')).length > 1000)
})

test('a trace that cannot be written is refused before anything runs', async (t) => {
  await t.throwsAsync(
    run(() => t.fail(), { trace: project(t) }),
    { message: /^Cannot write the trace .*EISDIR/ },
  )
})

import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Cores, run } from 'grain-scheduler'
import { RecordedRun } from '../../../dist/jobs/record/recorded-run.js'
import { grain, node, project } from '../../programs.mjs'
import { quiet } from './functions.mjs'
import { listJobs, logs, recorded } from './reading.mjs'

test('each job is listed with its arguments as they were, its attempts and its end', async (t) => {
  const { record, ended } = recorded(
    t,
    `const input = { seed: 1, grid: new Float64Array(4) }
    const first = quiet(input)
    input.seed = 2
    await eachSettled([first, flaky(1), flaky(5), quiet(quiet('bad'), [7])])
    await quiet({ plain: true }, first)
    gated('never').cancel()`,
  )
  t.like(await ended, { code: 0, stderr: '' })
  const jobs = await listJobs(t, record)
  t.deepEqual(
    jobs.map(({ id, name, args, state, error }) => [id, name, args, state, error?.message]),
    [
      ['1.1', 'quiet', '{seed: 1, grid: Float64Array(32 bytes)}', 'done', undefined],
      ['1.2', 'flaky', '1', 'done', undefined],
      ['1.3', 'flaky', '5', 'failed', 'not on try 2'],
      ['1.4', 'quiet', '"bad"', 'failed', 'a bad input'],
      ['1.5', 'quiet', '(delayed), [7]', 'failed', 'a bad input'],
      ['1.6', 'quiet', '{plain: true}, 1', 'done', undefined],
      ['1.7', 'gated', '"never"', 'cancelled', undefined],
    ],
  )
  t.deepEqual(
    jobs.slice(0, 5).map(({ attempts }) => attempts),
    [1, 2, 2, 1, 0],
  )
  t.like(jobs[1], { worker: 'local', history: [{ error: { message: 'not on try 1' } }] })
  t.like(await logs(t, record, '1.3'), {
    stdout: 'try 1\ntry 2\n',
    stderr: 'grain: attempt 2:\ngrain: 1.3 failed: Error: not on try 2\n',
  })
  const { stdout } = await grain(t, ['jobs', record, '--failed']).ended
  t.regex(
    stdout,
    /^1\.3 +flaky +failed +2 +local .* 5\n {4}attempt 1 .*try 1\n {4}Error: not on try 2$/m,
  )
  t.notRegex(stdout, /^1\.2 /m)
  t.regex(stdout, /^flaky +1 done, 1 failed, 2 retried +\S+ \/ 1 +\S+ \/ 512MB/m)
})

test('jobs that share a runner each keep their own lines, which are printed as ever', async (t) => {
  const { record, ended } = recorded(t, `await each(['a', 'b', 'c'].map((word) => chatty(word)))`)
  const { stdout, stderr } = await ended
  t.is(stdout.split('\n').toSorted().join(), ',a 1,a 2,b 1,b 2,c 1,c 2')
  t.is(stderr.split('\n').toSorted().join(), ',a is done,b is done,c is done')
  t.like(await logs(t, record, '2'), { code: 0, stdout: 'b 1\nb 2\n', stderr: 'b is done\n' })
  t.like(await logs(t, record, '9'), {
    code: 1,
    stderr: 'grain: Run 1 lists no job 9. See grain jobs.\n',
  })
})

test("short jobs that follow each other each keep their subprocess's output", async (t) => {
  const numbers = Array.from({ length: 40 }, (_, index) => index + 1)
  const { record, ended } = recorded(t, `await each([${numbers}].map((x) => echoing(x)))`)
  const { stdout, stderr } = await ended
  const lines = numbers.map((x) => `${x}\n`)
  t.deepEqual(stdout.split(/(?<=\n)/).toSorted(), lines.toSorted())
  t.is(stderr, '')
  const stored = new RecordedRun(record, 1)
  const outputOf = (x) =>
    stored.jobs
      .get(x)
      .output.map((part) => stored.readOutput(part))
      .join('')
  t.deepEqual(numbers.map(outputOf), lines)
})

test('a job that kills its runners keeps its last words', async (t) => {
  const { record, ended } = recorded(t, `await dying()`)
  await ended
  t.like(await listJobs(t, record), [{ state: 'failed', error: { name: 'WorkerLostError' } }])
  t.regex((await logs(t, record, '1')).stderr, /^last words\n[^]*exited with code 3/)
})

test('a burst is counted in two small files, but a job that fails or prints is listed', async (t) => {
  const { record, ended } = recorded(
    t,
    `const odd = { 15000: 'bad', 16000: 'loud' }
    await eachSettled(Array.from({ length: 20000 }, (_, x) => quiet(odd[x + 1] ?? x)))`,
  )
  await ended
  t.deepEqual(readdirSync(record), ['run-1.v1.jobs', 'run-1.v1.output'])
  t.true(statSync(join(record, 'run-1.v1.jobs')).size < 300_000)
  t.like(await listJobs(t, record, '--summary'), [{ done: 19_999, failed: 1, queued: 0 }])
  t.like(await listJobs(t, record, '--failed'), [{ id: '1.15000', args: '"bad"' }])
  t.is((await logs(t, record, '16000')).stdout, 'hello\n')
})

test('a second run leaves the first whole, and says what came from the cache', async (t) => {
  const body = `await eachSettled([1, 'bad'].map((x) => quiet.with({ cache: true })(x)))`
  const { folder, record, ended } = recorded(t, body, { options: "cache: 'cache'" })
  await ended
  await node(t, ['main.mjs'], { cwd: folder }).ended
  const brief = (jobs) => jobs.map(({ id, state, cached }) => `${id} ${state} ${cached}`)
  const second = ['2.1 done true', '2.2 failed false']
  t.deepEqual(brief(await listJobs(t, record)), second)
  const all = await listJobs(t, record, '--run', 'all')
  t.deepEqual(brief(all), ['1.1 done false', '1.2 failed false', ...second])
})

test('a command is listed also when it fails before it can start', async (t) => {
  const body = `
    const cat = command((file) => ({ argv: ['cat', file], inputs: [file] }), { cache: true })
    for (const file of ['gone', { no: 1 }, quiet('bad'), 'main.mjs', 'main.mjs'])
      await eachSettled([cat(file)])`
  const { record, ended } = recorded(t, body, { options: "cache: 'cache'" })
  t.like(await ended, { code: 0, stdout: '' })
  const [, ...jobs] = await listJobs(t, record)
  t.deepEqual(
    jobs.map(({ args, error, cached }) => [args, error?.name ?? cached]),
    [
      ['cat gone', 'CacheError'],
      ['{no: 1}', 'TypeError'],
      ['(delayed)', 'RangeError'],
      ['cat main.mjs', false],
      ['cat main.mjs', true],
    ],
  )
  t.regex((await logs(t, record, jobs[3].id)).stdout, /const cat = command/)
})

test('missions that run side by side share a folder, and are listed together', async (t) => {
  const record = join(project(t), 'deep/record')
  const options = { record, local: Cores(1) }
  await run(async () => {
    await quiet('outer')
    await run(() => quiet('inner'), options)
  }, options)
  t.like(await listJobs(t, record), [
    { id: '1.1', args: '"outer"' },
    { id: '2.1', args: '"inner"' },
  ])
})

test('a record that cannot be made is an error before any job runs', async (t) => {
  const record = join(project(t, { file: '' }), 'file')
  await t.throwsAsync(run(t.fail, { record }), { message: /^The record cannot be kept in .*file/ })
})

import {
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import {
  command,
  Cores,
  delayed,
  each,
  Gpus,
  ProcessError,
  run,
  TooSlowError,
  WTime,
  ZERO,
} from 'grain-scheduler'
import { program, project } from '../../programs.mjs'

const any = command((spec) => spec, { name: 'any' })
const sh = (script, rest) => ({ argv: ['sh', '-c', script], ...rest })
const here = (main, options) => run(main, { local: Cores(2), ...options })
const failure = (spec, fn = any) =>
  here(() =>
    fn(spec).then(
      () => undefined,
      (error) => error,
    ),
  )
const read = (...path) => readFileSync(join(...path), 'utf8')
const linux = process.platform === 'linux' ? test : test.skip

test('a command is a child of the worker itself, and each item stays one argument', async (t) => {
  const words = ['a b', '$HOME', '', '*', "é'\n"]
  const { usage, ...result } = await here(() =>
    any(['sh', '-c', 'printf "%s|" $PPID "$@"; echo e >&2', 'sh', ...words, 7]),
  )
  t.deepEqual(result, {
    stdout: `${[process.pid, ...words, 7].join('|')}|`,
    stderr: 'e\n',
    exitCode: 0,
  })
  t.true(usage.wall > 0)
})

test('a command gets its folder, variables, input and allocation', async (t) => {
  const cwd = project(t)
  const script = 'pwd; cat; echo $A $B ${HOME-none} $OMP_NUM_THREADS $CUDA_VISIBLE_DEVICES'
  const spec = sh(script, { cwd, input: 'in\n', env: { A: 'a', HOME: undefined } })
  const { stdout } = await here(() => any.with(Cores(2), Gpus(1))(spec), {
    local: Cores(2).and(Gpus([5])),
    env: { B: 'b' },
  })
  t.is(stdout, `${cwd}\nin\na b none 2 5\n`)
})

linux('a pinned command runs on its own core', async (t) => {
  const { stdout } = await here(
    () => any.with({ pin: true })(['grep', 'Cpus_allowed_list', '/proc/self/status']),
    { local: Cores(1) },
  )
  t.regex(stdout, /:\s+\d+\n$/)
})

test('megabytes of bytes pass through whole', async (t) => {
  const input = Buffer.alloc(3e6, 'ff00fe0a', 'hex')
  const { stdout } = await here(() => any({ argv: ['cat'], input, encoding: 'buffer' }))
  t.true(stdout.equals(input))
})

test('output goes to files, and a failure still shows its last lines', async (t) => {
  const cwd = project(t, { log: 'old\n', out: 'long and old\n' })
  const both = 'echo one; echo two >&2'
  await here(() => any(sh(both, { cwd, stdout: { file: 'out' }, stderr: { file: './out' } })))
  t.is(read(cwd, 'out'), 'one\ntwo\n')
  const error = await failure(
    sh(`${both}; exit 3`, { cwd, stdout: { file: 'log', append: true }, stderr: 'stdout' }),
  )
  t.true(error instanceof ProcessError)
  t.like(error, { exitCode: 3, stdout: '', command: 'sh' })
  t.regex(error.message, /code 3:\none\ntwo$/)
  t.is(read(cwd, 'log'), 'old\none\ntwo\n')
  t.like(await here(() => any(sh('kill -9 $$', { check: false }))), {
    exitCode: 137,
    signal: 'SIGKILL',
  })
})

test('inherited output reaches the mission, and captured output has a limit', async (t) => {
  const { ended } = program(
    t,
    `import { command, run } from 'grain-scheduler'
    const any = command((spec) => spec)
    await run(async () => {
      await any({ argv: ['printf', 'first'], stdout: 'inherit' })
      await any({ argv: ['yes'], check: false }).catch((error) => console.log(error.message))
    })`,
    { env: { GRAIN_MAX_CAPTURE: '100000' } },
  )
  t.regex((await ended).stdout, /^first\n.*stdout passed the limit of 100000 bytes.*\ny\ny\n/)
})

test('what cannot be run says why', async (t) => {
  const cwd = project(t, { plain: '' })
  t.like(await failure({ argv: ['no-such-program'], check: false }), { code: 'ENOENT' })
  t.like(await failure({ argv: ['./plain'], cwd }), { code: 'EACCES' })
  for (const [spec, message] of [
    [['echo hi'], /There is no shell/],
    [{ argv: ['true'], cwd: join(cwd, 'gone') }, /no folder .*gone/],
    [{ argv: ['true'], cwd, stdout: { file: 'gone/out' } }, /cannot write to .*gone\/out/],
    [['echo', undefined], /Item 1 .* undefined/],
    [['echo', 'a\0'], /without NUL/],
    ['echo hi', /must return/],
    [{ argv: ['true'], stdot: 'ignore' }, /stdot/],
  ])
    t.regex((await failure(spec)).message, message)
  await t.throwsAsync(
    here(() => any.with(ZERO)(['true'])),
    { message: /needs some resource/ },
  )
})

test('a time limit carries the output, and a retry runs the command again', async (t) => {
  const error = await failure(sh('echo so far; sleep 100'), any.with(WTime('1s')))
  t.true(error instanceof TooSlowError)
  t.regex(error.message, /time limit of 1s.*\nso far$/)
  t.is(error.stdout, 'so far\n')
  const cwd = project(t)
  const { stdout } = await here(() =>
    any.with({ retries: 2 })(sh('echo x >> n; [ $(wc -l < n) = 3 ] && cat n', { cwd })),
  )
  t.is(stdout, 'x\nx\nx\n')
})

test('commands take delayed arguments, and map over inputs', async (t) => {
  const echo = command((first, rest = []) => ['echo', first, ...rest])
  const inputs = Array.from({ length: 200 }, (_, index) => index)
  await here(async () => {
    const rest = ['as it was']
    const chained = echo(echo('a').get('stdout').call('trim'), rest)
    rest.pop()
    t.is((await chained).stdout, 'a as it was\n')
    await t.throwsAsync(async () => echo(any(['false'])), { instanceOf: ProcessError })
    const seen = []
    for await (const { stdout } of echo.map(inputs)) seen.push(Number(stdout))
    t.deepEqual(seen, inputs)
  })
})

test('scratch is fresh, and is removed after a failure', async (t) => {
  const script =
    'cd "$GRAIN_SCRATCH"; ls -A; echo "$TMPDIR"; mkdir d; touch d/f; chmod 500 d; exit 1'
  const { stdout } = await failure(sh(script, { scratch: true }))
  t.regex(stdout, /^\/.*grain-scratch.*\n$/)
  t.false(existsSync(stdout.trim()))
})

test('a result is no hit for an input that changed under its command', async (t) => {
  const cwd = project(t)
  const spec = sh('echo edited > in; echo >> runs', { cwd, inputs: ['in'] })
  for (const runs of [1, 2]) {
    writeFileSync(join(cwd, 'in'), 'first')
    await here(() => any.with({ cache: true })(spec), { cache: join(cwd, 'cache') })
    t.is(read(cwd, 'runs').length, runs)
  }
})

test('a cached command runs again when its input, script or output file has changed', async (t) => {
  const cwd = project(t, { in: '1', 'job.sh': 'echo >> runs; cat in data/*' })
  mkdirSync(join(cwd, 'data'))
  writeFileSync(join(cwd, 'data/a'), '')
  const spec = { argv: ['sh', 'job.sh'], cwd, inputs: ['in', 'data'], stdout: { file: 'out' } }
  const job = any.with({ cache: true })
  const branch = delayed(() => each([job(spec), job(spec)]), { name: 'b', version: 1, cache: true })
  const runs = async () => {
    await here(() => branch(), { cache: join(cwd, 'cache') })
    return [read(cwd, 'runs').length, read(cwd, 'out')]
  }
  t.deepEqual(await runs(), [1, '1'])
  t.deepEqual(await runs(), [1, '1'])
  writeFileSync(join(cwd, 'in'), '22')
  t.deepEqual(await runs(), [2, '22'])
  writeFileSync(join(cwd, 'in'), '1')
  t.deepEqual(await runs(), [3, '1'])
  t.deepEqual(await runs(), [3, '1'])
  rmSync(join(cwd, 'out'))
  t.deepEqual(await runs(), [4, '1'])
  writeFileSync(join(cwd, 'data/b'), 'b')
  t.deepEqual(await runs(), [5, '1b'])
  writeFileSync(join(cwd, 'job.sh'), 'echo >> runs; echo new')
  t.deepEqual(await runs(), [6, 'new\n'])
  rmSync(join(cwd, 'in'))
  await t.throwsAsync(runs, { name: 'CacheError', message: /input .*\/in of/ })
})

test('cached commands append again to a file that has lost their output', async (t) => {
  const cwd = project(t)
  const job = any.with({ cache: true })
  const sweep = async (words) => {
    const main = async () => {
      for (const word of words)
        await job({ argv: ['echo', word], cwd, stdout: { file: 'all', append: true } })
    }
    await here(main, { cache: join(cwd, 'cache') })
    return read(cwd, 'all').replaceAll('\n', '')
  }
  t.is(await sweep('ab'), 'ab')
  t.is(await sweep('abc'), 'abc')
  rmSync(join(cwd, 'all'))
  t.is(await sweep('abc'), 'abc')
  writeFileSync(join(cwd, 'all'), '')
  t.is(await sweep('abc'), 'abc')
  writeFileSync(join(cwd, 'all'), 'x\ny\nz\n')
  t.is(await sweep('abc'), 'xyzabc')
})

test('without check, a failure is cached and a kill is not', async (t) => {
  const cwd = project(t)
  const ends = { failed: 'exit 3', killed: 'kill -9 $$', wrapped: 'sh -c "kill -9 \\$$"; exit' }
  const specs = Object.entries(ends).map(([name, end]) =>
    sh(`echo >> ${name}; ${end}`, { cwd, check: false }),
  )
  const main = () => each(specs.map((spec) => any.with({ cache: true })(spec)))
  for (let round = 0; round < 2; round++) await here(main, { cache: join(cwd, 'cache') })
  t.deepEqual(
    Object.keys(ends).map((name) => read(cwd, name).length),
    [1, 2, 2],
  )
})

test('a folder of inputs may hold a link to itself', async (t) => {
  const cwd = project(t)
  mkdirSync(join(cwd, 'data/deep'), { recursive: true })
  symlinkSync('..', join(cwd, 'data/deep/up'))
  const spec = { argv: ['cat', 'data/deep/up/x'], cwd, inputs: ['data'] }
  for (const text of ['1', '2']) {
    writeFileSync(join(cwd, 'data/x'), text)
    const main = () => any.with({ cache: true })(spec)
    t.is((await here(main, { cache: join(cwd, 'cache') })).stdout, text)
  }
})

test('PWD names the folder in which a command runs', async (t) => {
  const folder = realpathSync(project(t))
  mkdirSync(join(folder, 'below'))
  const specs = [folder, `${folder}/below/..`].map((cwd) => ({ argv: ['printenv', 'PWD'], cwd }))
  for (const spec of specs) t.is((await here(() => any(spec))).stdout, `${folder}\n`)
})

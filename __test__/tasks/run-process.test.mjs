import fs, { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import test from 'ava'
import { openNursery, ProcessError, runProcess } from 'grain-scheduler'
import { subprocessEnvironment } from '../../dist/tasks/index.js'
import { isRunning, launch, until } from './program.mjs'
import { whileCancelled } from './simulate.mjs'

const shell = (script, options) => runProcess('sh', ['-c', script], options)

function scratch(t) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'grain-process-')))
  t.teardown(() => rmSync(folder, { recursive: true }))
  return folder
}

/** The pid that a script writes to `file` once it is ready. */
function pidIn(file) {
  return until(() => existsSync(file) && Number(readFileSync(file, 'utf8')))
}

/** Cancels `script` once it has written a pid to the file `pid`, and returns that pid. */
function cancelWhenReady(script, cwd, grace) {
  return openNursery(async (n) => {
    n.startSoon(shell, script, { cwd, grace })
    const pid = await pidIn(join(cwd, 'pid'))
    n.cancelScope.cancel()
    return pid
  })
}

test('a command gives its output, and its arguments meet no shell', async (t) => {
  t.deepEqual(await runProcess('printf', ['%s', '$HOME; * é']), {
    stdout: '$HOME; * é',
    stderr: '',
    exitCode: 0,
  })
})

test('a failure throws ProcessError with the end of stderr, unless check is false', async (t) => {
  const script = 'echo out; echo why >&2; exit 3'
  const expected = { stdout: 'out\n', stderr: 'why\n', exitCode: 3 }
  t.like(
    await t.throwsAsync(shell(script), { instanceOf: ProcessError, message: /code 3:\nwhy$/ }),
    expected,
  )
  t.deepEqual(await shell(script, { check: false }), expected)
  t.like(await t.throwsAsync(shell('kill -9 $$'), { message: /ended by SIGKILL$/ }), {
    exitCode: 137,
    signal: 'SIGKILL',
  })
})

test('large input and output pass whole, read or not', async (t) => {
  const input = '€'.repeat(500_000)
  t.true((await runProcess('cat', [], { input })).stdout === input)
  t.is((await runProcess('true', [], { input })).exitCode, 0)
  t.is((await runProcess('cat')).stdout, '')
  const bytes = Buffer.from([0, 255, 128])
  t.deepEqual((await runProcess('cat', [], { input: bytes, encoding: 'buffer' })).stdout, bytes)
  t.is((await runProcess('cat', [], { input, stdout: 'ignore' })).stdout, '')
})

test('the environment is this process, then the ambient one, then the option', async (t) => {
  Object.assign(process.env, { LAYER_A: 'own', LAYER_B: 'own', LAYER_C: 'own', LAYER_D: 'own' })
  const { stdout } = await subprocessEnvironment.run({ LAYER_B: 'job', LAYER_C: 'job' }, () =>
    shell('echo $LAYER_A $LAYER_B $LAYER_C ${LAYER_D-unset}', {
      env: { LAYER_C: 'option', LAYER_D: undefined },
    }),
  )
  t.is(stdout, 'own job option unset\n')
})

test('a command that cannot start says why', async (t) => {
  const cwd = scratch(t)
  await t.throwsAsync(runProcess('no-such-program'), { code: 'ENOENT', message: /no such program/ })
  await t.throwsAsync(runProcess('ls -l'), { message: /no shell/ })
  await t.throwsAsync(runProcess('ls', [], { cwd: join(cwd, 'gone') }), {
    message: /no folder .*gone/,
  })
  await t.throwsAsync(runProcess('ls', [], { cwd: process.execPath }), { message: /no folder/ })
  await t.throwsAsync(runProcess(cwd), { code: 'EACCES' })
  await t.throwsAsync(runProcess('ls', { cwd }), { message: /array of arguments/ })
  await t.throwsAsync(runProcess('ls', [], { input: 1 }), { message: /input must be/ })
  await t.throwsAsync(runProcess('ls', [], { stdout: 'file' }), { message: /stdout must be/ })
})

test('a cancelled scope starts no process', async (t) => {
  const cwd = scratch(t)
  t.true((await whileCancelled(() => shell(': > ran', { cwd }))).cancelledCaught)
  t.false(existsSync(join(cwd, 'ran')))
})

test('a cancel waits for cleanup, and no longer', async (t) => {
  const cwd = scratch(t)
  const script = `trap 'sleep 0.1; : > cleaned; exit 1' TERM; echo $$ > pid; while :; do sleep 0.05; done`
  t.false(isRunning(await cancelWhenReady(script, cwd, '1h')))
  t.true(existsSync(join(cwd, 'cleaned')))
})

test('a grandchild that ignores SIGTERM is gone when the cancel ends', async (t) => {
  const script = `sh -c 'trap "" TERM; echo $$ > pid; exec sleep 600' >/dev/null 2>&1 & wait`
  t.false(isRunning(await cancelWhenReady(script, scratch(t), 100)))
})

test('a cancel reaches a grandchild that holds the output after its parent has exited', async (t) => {
  t.false(isRunning(await cancelWhenReady('sleep 600 & echo $! > pid', scratch(t), '1h')))
})

test('a process that left the group does not hold up the cancel', async (t) => {
  const escape = `const { pid } = require("child_process").spawn("sleep", ["600"], { detached: true, stdio: "inherit" }); require("fs").writeFileSync("pid", String(pid))`
  const pid = await cancelWhenReady(`"${process.execPath}" -e '${escape}'`, scratch(t), '1h')
  t.true(isRunning(pid))
  process.kill(pid, 'SIGKILL')
})

test('subprocess groups die with a program that is killed', async (t) => {
  const folder = scratch(t)
  const { child, ended } = launch(t, 'subprocesses.mjs', [folder])
  const pids = await Promise.all(['first', 'second'].map((name) => pidIn(join(folder, name))))
  t.true(pids.every(isRunning))
  child.kill('SIGKILL')
  await ended
  await until(() => !pids.some(isRunning))
})

test('a program that has run a subprocess exits by itself', async (t) => {
  t.like(await launch(t, 'subprocesses.mjs').ended, { code: 0, stdout: 'inherited\n', stderr: '' })
})

test('the input is taken at the call', async (t) => {
  const input = Buffer.alloc(4 * 2 ** 20, 'a')
  const counted = shell('tr -d a | wc -c', { input })
  input.fill('b')
  t.is(Number((await counted).stdout), 0)
})

const onLinux = process.platform === 'linux' ? test.serial : test.serial.skip

onLinux('a grandchild that one listing of the processes misses is still waited for', async (t) => {
  // A listing misses a process that is born while it is being read.
  const { readdirSync } = fs
  t.teardown(() => (fs.readdirSync = readdirSync))
  fs.readdirSync = (folder, ...rest) => {
    if (folder !== '/proc') return readdirSync(folder, ...rest)
    fs.readdirSync = readdirSync
    return []
  }
  const cwd = scratch(t)
  const cleanup = `trap "sleep 0.2; : > cleaned; exit" TERM; echo $$ > pid; while :; do sleep 0.05; done`
  t.false(isRunning(await cancelWhenReady(`sh -c '${cleanup}' & wait`, cwd, '1h')))
  t.true(existsSync(join(cwd, 'cleaned')))
})

test('output goes to files in cwd, and a failure quotes only its own last lines', async (t) => {
  const cwd = scratch(t)
  const options = { cwd, stdout: { file: 'out' }, stderr: { file: 'err', append: true } }
  await shell('echo longer; echo old >&2', options)
  const failing = shell('echo a; echo new >&2; exit 2', options)
  t.like(await t.throwsAsync(failing, { message: /code 2:\nnew$/ }), { stdout: '', stderr: '' })
  t.is(readFileSync(join(cwd, 'out'), 'utf8'), 'a\n')
  t.is(readFileSync(join(cwd, 'err'), 'utf8'), 'old\nnew\n')
  await t.throwsAsync(shell('true', { cwd, stdout: { file: 'no/out' } }), {
    message: /cannot go to .*no\/out: its folder does not exist/,
  })
})

test('joined streams keep the order of writing, in a file or captured', async (t) => {
  const cwd = scratch(t)
  const script = 'for i in 1 2 3; do echo o$i; echo e$i >&2; done'
  const expected = 'o1\ne1\no2\ne2\no3\ne3\n'
  t.like(await shell(script, { stderr: 'stdout' }), { stdout: expected, stderr: '' })
  for (const stderr of ['stdout', { file: './both' }]) {
    await shell(script, { cwd, stdout: { file: 'both' }, stderr })
    t.is(readFileSync(join(cwd, 'both'), 'utf8'), expected)
  }
  await t.throwsAsync(shell('echo why >&2; false', { stderr: 'stdout' }), { message: /1:\nwhy$/ })
})

test('a command in a cancelled scope leaves its file alone', async (t) => {
  const file = join(scratch(t), 'out')
  await shell('echo kept', { stdout: { file } })
  await openNursery(async (n) => {
    n.cancelScope.cancel()
    await shell('true', { stdout: { file } })
  })
  t.is(readFileSync(file, 'utf8'), 'kept\n')
})

import { readdirSync, readFileSync } from 'node:fs'
import test from 'ava'
import { isRunning, program, project, start, until } from '../programs.mjs'

const IMPORT = `import { Cores, delayed, openMission, run, runProcess, sleep, sleepForever, withCancelScope } from 'grain-scheduler'\n`
const onLinux = process.platform === 'linux' ? test : () => {}

function childrenOf(pid) {
  const lists = readdirSync(`/proc/${pid}/task`).map((id) =>
    readFileSync(`/proc/${pid}/task/${id}/children`, 'utf8'),
  )
  return lists.join(' ').split(' ').filter(Boolean).map(Number)
}

test('after SIGKILL of the root, a spinning runner and all below it are gone', async (t) => {
  const mission = program(
    t,
    `${IMPORT}
    import { spawn } from 'node:child_process'
    const spin = delayed(async () => {
      const plain = [false, true].map((detached) => spawn('sleep', ['600'], { detached }).pid)
      runProcess('sh', ['-c', 'trap "" TERM; sleep 600 & echo below $$ $!; wait'], { stdout: 'inherit' })
      await sleep(0)
      console.log('runner', process.pid, ...plain)
      for (;;);
    }).with(Cores(1))
    await run(() => spin())`,
  )
  const lines = [await mission.said(/runner (.*)\n/), await mission.said(/below (.*)\n/)]
  const pids = lines.flatMap(([, list]) => list.split(' ').map(Number))
  t.is(pids.filter(isRunning).length, 5)
  mission.child.kill('SIGKILL')
  await until(() => !pids.some(isRunning))
})

test('an idle runner stays while its root lives, until its idle time is up', async (t) => {
  const source = `${IMPORT}
    const pid = delayed(() => process.pid).with(Cores(1))
    await run(async () => {
      const first = await pid()
      // Longer than a pooled thread of the runtime lives.
      await sleep(11_000)
      console.log('same', first === (await pid()), first)
      await sleep(600_000)
    })`
  const [warm, brief] = [
    program(t, source),
    program(t, source, { env: { GRAIN_RUNNER_IDLE: '1s' } }),
  ]
  t.is((await warm.said(/same (\w+)/))[1], 'true')
  const [, same, first] = await brief.said(/same (\w+) (\d+)/)
  t.deepEqual([same, isRunning(Number(first))], ['false', false])
})

const STOPPABLE = `${IMPORT}
  const work = delayed(async (stuck) => {
    try {
      console.log('working', process.pid)
      await sleepForever()
    } finally {
      console.log('cleaning')
      await withCancelScope(() => (stuck ? sleepForever() : sleep(10)), { shield: true })
      console.log('cleaned')
    }
  }).with(Cores(1))
  await run(() => work(process.argv[2] === 'stuck'))
  console.log('went on')`
const PATIENT = { GRAIN_GRACE: '5m' }

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`${signal} during work lets jobs clean up, and leaves no child`, async (t) => {
    const mission = program(t, STOPPABLE, { env: PATIENT })
    const [, runner] = await mission.said(/working (\d+)/)
    mission.child.kill(signal)
    t.like(await mission.ended, {
      signal,
      stdout: `working ${runner}\ncleaning\ncleaned\n`,
      stderr: '',
    })
    t.false(isRunning(Number(runner)))
  })
}

test('a second Ctrl-C forces the stop', async (t) => {
  const mission = program(t, STOPPABLE, { args: ['stuck'], env: PATIENT })
  const [, runner] = await mission.said(/working (\d+)/)
  mission.child.kill('SIGINT')
  await mission.said(/cleaning/)
  mission.child.kill('SIGINT')
  t.is((await mission.ended).signal, 'SIGINT')
  await until(() => !isRunning(Number(runner)))
})

onLinux('Ctrl-C while a runner starts leaves no child', async (t) => {
  const mission = program(t, STOPPABLE)
  const runner = await until(() => childrenOf(mission.pid)[0])
  mission.child.kill('SIGINT')
  t.is((await mission.ended).signal, 'SIGINT')
  t.false(isRunning(runner))
})

test('Ctrl-C during teardown leaves no child', async (t) => {
  const source = `${IMPORT}
    const linger = delayed(() => void process.on('exit', () => { console.log('exiting', process.pid); for (;;); })).with(Cores(1))
    await run(() => linger())`
  const mission = program(t, source, { env: { GRAIN_GRACE: '3s' } })
  const [, runner] = await mission.said(/exiting (\d+)/)
  mission.child.kill('SIGINT')
  await mission.ended
  t.false(isRunning(Number(runner)))
})

test('a program exits by itself, and never while a result is pending', async (t) => {
  const source = `${IMPORT}
    const slow = delayed(async () => (await sleep(300), 'result')).with(Cores(1))
    const mission = await openMission()
    mission.enter(() => slow()).then(console.log)`
  t.like(await program(t, source).ended, { code: 0, stdout: 'result\n' })
})

onLinux(
  'importing starts no thread, and a run on 128 cores uses one and opens no port',
  async (t) => {
    const source = `
    import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
    import { stat } from 'node:fs/promises'
    await stat('.')
    const threads = () => readdirSync('/proc/self/task').length
    const before = threads()
    const { Cores, run } = await import('grain-scheduler')
    const imported = threads()
    const { one } = await import('./job.mjs')
    await run(async () => {
      await one()
      const link = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd) } catch { return '' } }
      const sockets = readdirSync('/proc/self/fd').flatMap((fd) => /^socket:.(\\d+)/.exec(link(fd))?.[1] ?? [])
      const tcp = readFileSync('/proc/net/tcp', 'utf8') + readFileSync('/proc/net/tcp6', 'utf8')
      console.log(imported - before, threads() - before, sockets.some((inode) => tcp.includes(' ' + inode + ' ')))
    }, { local: Cores(128) })`
    const files = { 'job.mjs': `${IMPORT} export const one = delayed(() => 1).with(Cores(1))` }
    t.is((await program(t, source, { files }).ended).stdout, '0 1 false\n')
  },
)

test('terminating a worker thread in the middle of a run, a hundred times, harms nothing', async (t) => {
  const main = `
    import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    for (let round = 0; round < 100; round++) {
      const worker = new Worker('./thread.cjs', { workerData: round % 10 })
      await once(worker, 'message')
      await worker.terminate()
    }
    console.log('survived')`
  const thread = `
    const { parentPort, workerData } = require('node:worker_threads')
    const { Cores, delayed, run } = require('grain-scheduler')
    const increment = delayed((x) => x + 1).with(Cores(1))
    run(async (mission) => {
      if (workerData === 0) await increment(0)
      if (workerData < 3) for (let i = 0; i < 5000; i++) increment(i)
      parentPort.postMessage('busy')
      while (workerData < 8) await mission.workers()
    }, { local: Cores(1), ...(workerData % 2 && { listen: 'tcp://127.0.0.1:0' }) })`
  t.like(await program(t, main, { files: { 'thread.cjs': thread } }).ended, {
    code: 0,
    stdout: 'survived\n',
    stderr: '',
  })
})

const LONG_RUN = `${IMPORT}
  import { existsSync } from 'node:fs'
  const wait = delayed(async () => { while (!existsSync('go')) await sleep(5); console.log('printed') }).with(Cores(1))
  const quick = delayed(() => 1).with(Cores(1))
  await run(async () => {
    await quick()
    wait(), wait(), wait()
    await sleep(1500)
    console.log('late')
  }, { local: Cores(1) })`

onLinux('a progress line shows on a terminal, and makes way for output', async (t) => {
  const cwd = project(t, { 'main.mjs': LONG_RUN })
  const env = { TERM: 'xterm', NODE: process.execPath }
  const terminal = start(t, 'script', ['-qec', '"$NODE" main.mjs', '/dev/null'], { cwd, env })
  await terminal.said(/1 done, 1 running, 2 queued, [\d.]+\/s/)
  await start(t, 'touch', ['go'], { cwd }).ended
  const { stdout } = await terminal.ended
  const screen = stdout.split('\r\n').map((line) => line.split('\r\x1b[K').at(-1))
  t.deepEqual(screen.sort(), ['', 'late', 'printed', 'printed', 'printed'])
})

test('there is no progress line in a pipe', async (t) => {
  t.like(await program(t, LONG_RUN, { files: { go: '' } }).ended, { code: 0, stderr: '' })
})

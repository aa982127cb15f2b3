import test from 'ava'
import { Cores, each, Memory, run, WorkerLostError } from 'grain-scheduler'
import { isRunning, program, project, until, worker } from '../programs.mjs'
import * as jobs from './functions.mjs'

const { increment, logged, mark, marked } = jobs
const LISTEN = { listen: 'tcp://127.0.0.1:0' }
const joined = (mission, count) => until(async () => (await mission.workers()).length === count)

test('a job whose runner dies runs again, which is no retry', async (t) => {
  const folder = project(t)
  t.is(await run(() => jobs.crash.with(Cores(1))(folder, 2), { local: Cores(1) }), 3)
})

for (const [kind, resource] of [
  ['its own runner', Cores(1)],
  ['a shared runner', Memory(1)],
]) {
  test(`a job that takes down ${kind} three times fails alone`, async (t) => {
    const folder = project(t)
    await run(
      async () => {
        const burst = () => Array.from({ length: 300 }, (_, i) => jobs.echo.with(resource)(i))
        await each(burst())
        const [before, killer, behind] = [burst(), jobs.crash.with(resource)(folder), burst()]
        await t.throwsAsync(async () => killer, {
          instanceOf: WorkerLostError,
          message: /3 runners.*SIGKILL/,
        })
        t.deepEqual(await each(before), await each(behind))
      },
      { local: Cores(1).and(Memory(4)) },
    )
    t.is(new Set(logged(folder)).size, 3)
  })
}

test('a runner that cannot start fails its job with what it said', async (t) => {
  const source = `
    import { Cores, delayed, run } from 'grain-scheduler'
    const one = delayed(() => 1).with(Cores(1))
    await run(() => one(), { execArgv: ['--no-such-flag'] }).catch((error) => console.log(String(error)))`
  t.regex(
    (await program(t, source).ended).stdout,
    /WorkerLostError.*before it was ready.*--no-such-flag/,
  )
})

for (const signal of ['SIGKILL', 'SIGTERM']) {
  test(`when a worker gets ${signal} mid-job, its jobs finish elsewhere and each result arrives once`, async (t) => {
    const folder = project(t)
    await run(async (mission) => {
      const doomed = worker(t, mission.address, 'doomed')
      const held = jobs.hold.with(Cores(1))(folder, 'held')
      const queued = Array.from({ length: 500 }, (_, i) => increment(i))
      const runner = Number(await marked(folder, 'held'))
      doomed.child.kill(signal)
      t.is((await doomed.ended).code, signal === 'SIGTERM' ? 0 : null)
      await until(() => !isRunning(runner))
      mark(folder, 'go')
      worker(t, mission.address, 'heir')
      t.deepEqual(await each([held, ...queued]), ['held', ...queued.map((_, i) => i + 1)])
      t.like(await mission.stats(), { done: 501, failed: 0, queued: 0 })
    }, LISTEN)
  })
}

test('attempts count up through any mix of crashes and retries', async (t) => {
  const source = `
    import { Cores, currentJob, delayed, run } from 'grain-scheduler'
    const job = delayed(() => {
      const { attempt } = currentJob()
      console.log(attempt)
      if ([1, 3, 4].includes(attempt)) process.exit(1)
      if (attempt < 7) throw new Error('again')
    }).with(Cores(1), { retries: 3 })
    await run(() => job())`
  t.like(await program(t, source).ended, { code: 0, stdout: '1\n2\n3\n4\n5\n6\n7\n' })
})

test('what a job returns after its worker has asked it to stop is no result', async (t) => {
  const source = `
    import { Cores, currentJob, delayed, run, sleep } from 'grain-scheduler'
    const job = delayed(async () => {
      console.log('began')
      return currentJob().attempt > 1 ? 'whole' : sleep('1h').catch(() => 'partial')
    }).with(Cores(1))
    console.log('result', await run(({ address }) => (console.log(address), job()), { listen: 'tcp://127.0.0.1:0' }))`
  const mission = program(t, source)
  const [address] = await mission.said(/tcp:\S+/)
  const first = worker(t, address, 'first')
  await mission.said(/began/)
  first.child.kill('SIGTERM')
  worker(t, address, 'second')
  t.regex((await mission.ended).stdout, /result whole/)
})

test('a worker that was started first joins, and exits with 0 when the run ends', async (t) => {
  const address = `unix://${project(t)}/sockets/head`
  const early = worker(t, address, 'early')
  await early.said(/waiting for a scheduler/)
  t.like(await run(() => jobs.whoAmI.with(Cores(1))(), { listen: address }), { worker: 'early' })
  t.is((await early.ended).code, 0)
})

test('a job that fits no worker yet waits, says why, and runs when one comes', async (t) => {
  const source = `
    import { Cores, delayed, Gpus, run } from 'grain-scheduler'
    const one = delayed(() => 1).with(Gpus(1))
    console.log('result', await run(({ address }) => (console.log(address), one()), { listen: 'tcp://127.0.0.1:0', local: Cores(1) }))`
  const mission = program(t, source)
  const [address] = await mission.said(/tcp:\S+/)
  await mission.said(/need Gpus\(1\) wait for a worker: no worker has any gpus/)
  worker(t, address, 'gpu', { Gpus: { N: 1 } })
  t.regex((await mission.ended).stdout, /result 1/)
})

const HEARTBEAT = { GRAIN_HEARTBEAT_TIMEOUT: '1500ms' }

test('a job that blocks for ten heartbeat timeouts completes, though its mission blocks too', async (t) => {
  const source = `
    import { Cores, currentJob, delayed, run, sleep } from 'grain-scheduler'
    const block = (millis) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)
    const long = delayed(() => (block(15_000), currentJob().attempt)).with(Cores(1))
    await run(async ({ address }) => {
      console.log(address)
      const job = long()
      await sleep(1)
      block(8000)
      console.log('attempt', await job)
    }, { listen: 'tcp://127.0.0.1:0' })`
  const mission = program(t, source, { env: HEARTBEAT })
  worker(t, (await mission.said(/tcp:\S+/))[0], 'w', undefined, { env: HEARTBEAT })
  t.regex((await mission.ended).stdout, /attempt 1/)
})

test('a frozen worker, and a frozen runner, are found lost, and a late answer is dropped', async (t) => {
  const source = `
    import { existsSync } from 'node:fs'
    import { Cores, currentJob, delayed, run, sleep } from 'grain-scheduler'
    const job = delayed(async () => {
      const { attempt, worker } = currentJob()
      console.log('attempt', attempt, 'in', process.pid)
      while (attempt < 3 && !existsSync('go')) await sleep(5)
      return worker
    }).with(Cores(1))
    await run(async (mission) => {
      console.log(mission.address)
      console.log('result', await job())
      while ((await mission.workers()).length < 2) await sleep(5)
      console.log('done', (await mission.stats()).done)
    }, { listen: 'tcp://127.0.0.1:0' })`
  const mission = program(t, source, { env: HEARTBEAT })
  const [address] = await mission.said(/tcp:\S+/)
  const frozen = worker(t, address, 'frozen', undefined, { env: HEARTBEAT })
  const runner = Number((await mission.said(/attempt 1 in (\d+)/))[1])
  process.kill(runner, 'SIGSTOP')
  await mission.said(/attempt 2/)
  t.false(isRunning(runner))
  frozen.child.kill('SIGSTOP')
  worker(t, address, 'healthy')
  await mission.said(/result healthy/)
  mark(mission.folder, 'go')
  frozen.child.kill('SIGCONT')
  t.regex((await mission.ended).stdout, /done 1\n/)
})

test('a worker on which every job crashes is taken out of service, and costs no job', async (t) => {
  const folder = project(t, { 'broken.mjs': 'export default () => process.exit(3)' })
  await run(async (mission) => {
    worker(t, mission.address, 'sick', undefined, { args: ['--context', `${folder}/broken.mjs`] })
    worker(t, mission.address, 'well')
    await joined(mission, 2)
    const sick = await until(async () => {
      t.deepEqual(await each([increment(1), increment(2), increment(3)]), [2, 3, 4])
      return (await mission.workers()).find(({ state }) => state === 'sick')
    })
    t.is(sick.name, 'sick')
    t.regex(sick.reason, /exited with code 3/)
  }, LISTEN)
})

test('values cross in frames of any allowed size, and a wrong size is refused', async (t) => {
  const source = `
    import { Cores, delayed, each, run } from 'grain-scheduler'
    const length = delayed((text) => text.length).with(Cores(1))
    console.log(...(await run(() => each([10, 10_000, 1e6].map((n) => length('x'.repeat(n)))))))`
  const withSize = (size) => program(t, source, { env: { GRAIN_MAX_FRAME_SIZE: size } }).ended
  for (const size of ['4096', '8388608']) t.is((await withSize(size)).stdout, '10 10000 1000000\n')
  t.regex((await withSize('100')).stderr, /GRAIN_MAX_FRAME_SIZE must be a whole number from 4096/)
})

test('a worker that gets a frame over its limit exits, and says why', async (t) => {
  await run(async (mission) => {
    const env = { GRAIN_MAX_FRAME_SIZE: '4096' }
    const job = jobs.echo.with(Cores(1))('x'.repeat(10_000))
    const { code, stderr } = await worker(t, mission.address, 'strict', undefined, { env }).ended
    t.is(code, 1)
    t.regex(stderr, /over the limit of 4096; set GRAIN_MAX_FRAME_SIZE alike/)
    job.cancel()
  }, LISTEN)
})

test('a worker with another key is refused, and says so', async (t) => {
  await run(async (mission) => {
    const env = { GRAIN_KEY_FILE: `${project(t)}/other-key` }
    const { code, stderr } = await worker(t, mission.address, 'stranger', undefined, { env }).ended
    t.is(code, 1)
    t.regex(stderr, /another key/)
    t.deepEqual(await mission.workers(), [])
  }, LISTEN)
})

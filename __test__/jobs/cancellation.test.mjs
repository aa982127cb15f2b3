import test from 'ava'
import {
  asCompleted,
  Cores,
  each,
  eachSettled,
  JobCancelled,
  Memory,
  run,
  TooSlowError,
  withCancelScope,
  WTime,
} from 'grain-scheduler'
import { isRunning, project } from '../programs.mjs'
import * as jobs from './functions.mjs'

const { has, increment, logged, mark, marked } = jobs

/** A mission reads its grace period as it starts, so these tests run one at a time. */
function runWithGrace(grace, main, local = Cores(2)) {
  process.env.GRAIN_GRACE = grace
  return run(main, { local })
}

test.serial("a cancelled job's resources return only when it has stopped", async (t) => {
  const folder = project(t)
  const main = async (mission) => {
    const first = jobs.slowToStop.with(Cores(4))(folder)
    const next = jobs.record.with(Cores(4))(folder, 'next')
    await marked(folder, 'started')
    first.cancel()
    await marked(folder, 'stopping')
    t.deepEqual((await mission.workers())[0].free, { cores: 0 })
    t.like(await mission.stats(), { running: 1, queued: 1 })
    mark(folder, 'go')
    await t.throwsAsync(async () => first, { instanceOf: JobCancelled })
    await next
    t.deepEqual((await mission.workers())[0].free, { cores: 4 })
  }
  await runWithGrace('2m', main, Cores(4))
  t.deepEqual(logged(folder), ['cleaned', 'next'])
})

test.serial(
  'a scope exits after its job has cleaned up, and neighbours in its process go on',
  async (t) => {
    const folder = project(t)
    const main = async () => {
      const neighbour = jobs.hold.with(Memory(1))(folder, 'neighbour', 'end')
      await withCancelScope(async (scope) => {
        jobs.slowToStop.with(Memory(1))(folder)
        t.is(await marked(folder, 'started'), await marked(folder, 'neighbour'))
        mark(folder, 'go')
        scope.cancel()
      })
      t.deepEqual(logged(folder), ['neighbour', 'cleaned'])
      mark(folder, 'end')
      t.is(await neighbour, 'neighbour')
    }
    await runWithGrace('2m', main, Memory(2))
    t.is(logged(folder).length, 2)
  },
)

test.serial('a job that throws while it is being cancelled delivers that error', async (t) => {
  const folder = project(t)
  mark(folder, 'go')
  await runWithGrace('2m', async () => {
    const cancelling = withCancelScope(async (scope) => {
      const job = jobs.slowToStop.with(Cores(1))(folder, true)
      await marked(folder, 'started')
      scope.cancel()
      await job
    })
    await t.throwsAsync(cancelling, { message: 'cleanup failed' })
  })
})

test.serial('cancelling many queued jobs settles each, and the runners stay warm', async (t) => {
  const main = async (mission) => {
    const { pid } = await jobs.whoAmI.with(Cores(1))()
    await withCancelScope(async (scope) => {
      await Array.from({ length: 50_000 }, (_, i) => increment(i))[100]
      scope.cancel()
    })
    const { done, cancelled, queued, running } = await mission.stats()
    t.deepEqual([done + cancelled, queued, running], [50_001, 0, 0])
    t.is((await jobs.whoAmI.with(Cores(1))()).pid, pid)
  }
  await runWithGrace('2m', main, Cores(1))
})

test.serial('a job that will not stop is killed alone after the grace period', async (t) => {
  const folder = project(t)
  await runWithGrace('50ms', async () => {
    const [stuck, other] = ['stuck', 'other'].map((name) => jobs.spin.with(Cores(1))(folder, name))
    const [pid, otherPid] = [await marked(folder, 'stuck'), await marked(folder, 'other')]
    stuck.cancel()
    await t.throwsAsync(async () => stuck, { instanceOf: JobCancelled })
    t.false(isRunning(Number(pid)))
    mark(folder, 'go')
    t.is(await other, Number(otherPid))
  })
})

test.serial('a job that blocks past its time limit is killed', async (t) => {
  const folder = project(t)
  const running = runWithGrace('50ms', () => jobs.spin.with(WTime('200ms'))(folder, 'a'))
  await t.throwsAsync(running, { instanceOf: TooSlowError })
  t.true(has(folder, 'a'))
  t.is(logged(folder).length, 1)
})

for (const how of ['runProcess', 'spawn', 'detached']) {
  test.serial(`a cancelled job's grandchild that ignores SIGTERM is gone (${how})`, async (t) => {
    const folder = project(t)
    await runWithGrace('100ms', async () => {
      const job = jobs.stubbornTree.with(Cores(1))(folder, how)
      const grandchild = Number(await marked(folder, 'grandchild'))
      t.true(isRunning(grandchild))
      job.cancel()
      await t.throwsAsync(async () => job, { instanceOf: JobCancelled })
      t.false(isRunning(grandchild))
      t.is(await increment(1), 2)
    })
  })
}

test.serial('a scope catches its own cancel of a job that still waits for another', async (t) => {
  const chain = () => increment.with(Cores(1))(increment.with(Cores(1))(1))
  const waits = [
    chain,
    () => each([chain()]),
    () => eachSettled([chain()]),
    () => asCompleted([chain()]).next(),
  ]
  // No worker comes, so the first job of each chain stays queued.
  const options = { listen: 'tcp://127.0.0.1:0' }
  await run(async () => {
    for (const wait of waits) {
      const { cancelledCaught } = await withCancelScope(async (scope) => {
        setTimeout(() => scope.cancel(), 10)
        await wait()
      })
      t.true(cancelledCaught)
    }
  }, options)

  const controller = new AbortController()
  const reason = new Error('enough')
  const main = async () => {
    setTimeout(() => controller.abort(reason), 10)
    await chain()
  }
  await t.throwsAsync(run(main, { ...options, signal: controller.signal }), { is: reason })
})

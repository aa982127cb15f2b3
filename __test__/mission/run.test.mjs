import { EventEmitter } from 'node:events'
import test from 'ava'
import {
  bindScope,
  ConnectionError,
  Cores,
  JobCancelled,
  moveOnAfter,
  openExecutor,
  openMission,
  run,
  sleepForever,
  withCancelScope,
  ZERO,
} from 'grain-scheduler'
import * as jobs from '../jobs/functions.mjs'
import { isRunning, project } from '../programs.mjs'

const { increment, logged, mark, marked } = jobs
const ONE = { local: Cores(1) }
const whoAmI = jobs.whoAmI.with(Cores(1))

test('runs share a process, in turn and at once, and each has its own runners', async (t) => {
  const pids = [
    await run(() => whoAmI().get('pid'), ONE),
    ...(await Promise.all([1, 2].map(() => run(() => whoAmI().get('pid'), ONE)))),
  ]
  t.is(new Set(pids).size, 3)
  t.deepEqual(pids.filter(isRunning), [])
})

test('an array of functions runs side by side, and one error cancels the rest', async (t) => {
  t.deepEqual(await run([() => increment(1), (mission) => mission.address], ONE), [2, undefined])
  await t.throwsAsync(run([sleepForever, () => jobs.fail('one')], ONE), { message: 'one' })
})

test('a signal, or an enclosing scope, cancels a run after its jobs have cleaned up', async (t) => {
  const stopping = (folder, stop) => async () => {
    mark(folder, 'go')
    const job = jobs.slowToStop.with(Cores(1))(folder)
    await marked(folder, 'started')
    stop()
    await job
  }
  const [first, second] = [project(t), project(t)]
  const controller = new AbortController()
  const aborted = run(
    stopping(first, () => controller.abort(new Error('why'))),
    { ...ONE, signal: controller.signal },
  )
  await t.throwsAsync(aborted, { message: 'why' })
  const result = await withCancelScope((scope) =>
    run(
      stopping(second, () => scope.cancel()),
      ONE,
    ),
  )
  t.true(result.cancelledCaught)
  t.deepEqual([logged(first), logged(second)], [['cleaned'], ['cleaned']])
})

test('wrong options and addresses are refused by name', async (t) => {
  const refused = (options, expected) =>
    t.throwsAsync(
      run(() => 1, options),
      expected,
    )
  await refused({ locale: false }, { message: /no option locale/ })
  await refused({ local: 4 }, { message: /local of run must be a resource/ })
  await refused(
    { listen: 'localhost:80' },
    { instanceOf: ConnectionError, message: /not a valid address/ },
  )
  await refused({ config: '/no/such.toml' }, { message: /\/no\/such\.toml/ })
  await t.throwsAsync(run(Promise.resolve()), { message: /needs a function/ })
  await run(({ address }) => refused({ listen: address }, { message: /cannot listen.*in use/ }), {
    listen: 'tcp://127.0.0.1:0',
  })
})

test('an open mission serves calls from anywhere until it is closed', async (t) => {
  const folder = project(t)
  const mission = await openMission(ONE)
  t.is(await mission.enter(() => increment(1)), 2)
  const emitter = new EventEmitter()
  const result = new Promise((resolve) =>
    mission.enter(
      () =>
        void emitter.on(
          'x',
          bindScope((x) => resolve(increment(x))),
        ),
    ),
  )
  emitter.emit('x', 5)
  t.is(await result, 6)
  t.true(
    (await moveOnAfter(50, () => mission.enter(() => jobs.hold.with(Cores(1))(folder, 'a'))))
      .cancelledCaught,
  )
  const last = mission.enter(() => increment(9))
  await mission[Symbol.asyncDispose]()
  t.is(await last, 10)
  t.throws(() => mission.enter(() => {}), { message: /closed/ })
})

test('closing can cancel, and reports errors that nobody saw', async (t) => {
  const folder = project(t)
  const mission = await openMission(ONE)
  const [held] = mission.enter(() => [
    jobs.hold.with(Cores(1))(folder, 'a'),
    jobs.hold(folder, 'b'),
    jobs.fail('unseen'),
  ])
  await marked(folder, 'a')
  await t.throwsAsync(mission.close({ cancel: true }), { message: 'unseen' })
  await t.throwsAsync(async () => held, { instanceOf: JobCancelled })
})

test('an executor takes plain functions, and yields results by id', async (t) => {
  await openExecutor(ONE, async (executor) => {
    const ids = [
      executor.submit(Cores(1), jobs.plainExport, 1),
      executor.submit(Cores(1), jobs.add, 1, 2),
      executor.submit(ZERO, (x) => x, 7),
    ]
    const results = new Map()
    for await (const [id, value] of executor.results) results.set(id, value)
    t.deepEqual(
      ids.map((id) => results.get(id)),
      [10, 3, 7],
    )
    executor.submit(Cores(1), jobs.fail, 'boom')
    await t.throwsAsync(executor.results[Symbol.asyncIterator]().next(), { message: 'boom' })
  })
  const closure = openExecutor(ONE, (executor) => void executor.submit(Cores(1), () => t))
  await t.throwsAsync(closure, { name: 'ShippingError' })
})

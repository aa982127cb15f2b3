import test from 'ava'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import {
  CacheError,
  Cores,
  delayed,
  each,
  Event,
  moveOnAfter,
  openExecutor,
  openMission,
  run,
  sleep,
  sleepForever,
  withCancelScope,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { survey } from '../../../dist/jobs/cache/store/survey.js'
import { project } from '../../programs.mjs'
import { newFolder, range } from './folders.mjs'
import { act, plain, script, stamp, stampLeaf } from './functions.mjs'

const stored = (cache) => survey(cache).functions.reduce((sum, { results }) => sum + results, 0)

/** A `run` with a cache of its own, in which `act` does `action`. `calls` are its real runs. */
function setUp(t, action) {
  const cache = newFolder(t)
  const calls = []
  script.act = (...args) => action(...args, calls.push(args))
  const inRun = (main, options) => run(main, { cache, local: Cores(1), ...options })
  return { cache, calls, inRun }
}

for (const [kind, fn] of Object.entries({ branch: stamp, leaf: stampLeaf })) {
  test.serial(
    `a ${kind} runs once for equal arguments, in this mission and the next`,
    async (t) => {
      const { inRun } = setUp(t)
      const [a, twin, other] = await inRun(() =>
        each([fn({ x: 1, y: 2 }), fn({ y: 2, x: 1 }), fn(0)]),
      )
      t.deepEqual(twin, a)
      t.not(twin, a)
      t.not(other.stamp, a.stamp)
      const again = await inRun(() => each([fn(plain({ x: 1, y: 2 })), fn(0), fn(-0)]))
      t.deepEqual(again.slice(0, 2), [a, other])
      t.not(again[2].stamp, other.stamp)
    },
  )

  test.serial(`a ${kind} is given and stored under its arguments as they were`, async (t) => {
    const { inRun } = setUp(t)
    const early = await inRun(() => {
      const list = [1]
      const jobs = [fn(list), fn(list), fn(list, plain('later'))]
      list.push(2)
      return each(jobs)
    })
    t.deepEqual(
      early.map(({ value }) => value),
      [[1], [1], [1]],
    )
    const late = await inRun(() => each([fn([1]), fn([1], 'later'), fn([1, 2])]))
    t.deepEqual(late.slice(0, 2), early.slice(1))
    t.deepEqual(late[2].value, [1, 2])
  })

  test.serial(`a ${kind}'s result is on disk when it settles`, async (t) => {
    const { cache, inRun } = setUp(t)
    await inRun(async () => {
      for (const id of range(5)) t.is(await fn(id).map(() => stored(cache)), id + 1)
    })
  })
}

test.serial('resources, priority and retries are no part of a key', async (t) => {
  const { inRun } = setUp(t)
  const first = await inRun(() => stamp(1))
  // No worker has these cores, so only the cache can answer.
  t.deepEqual(await inRun(() => stamp.with(Cores(64), { priority: 3, retries: 2 })(1)), first)
})

test.serial('with can turn the cache off, or ask for another version', async (t) => {
  const { inRun } = setUp(t)
  const variants = [{}, { cache: false }, { version: 1 }, { version: 2 }]
  const stamps = () => each(variants.map((options) => stamp.with(options)(1).get('stamp')))
  const [first, second] = [await inRun(stamps), await inRun(stamps)]
  t.is(new Set(first).size, 4)
  t.deepEqual(
    first.map((value, at) => value === second[at]),
    [true, false, true, true],
  )
})

test.serial('without a folder, cache: true runs every call', async (t) => {
  const { calls, inRun } = setUp(t, () => 1)
  await inRun(() => each([act(), act()]), { cache: undefined })
  t.is(calls.length, 2)
})

test.serial('openMission and map use the cache', async (t) => {
  const { cache, calls, inRun } = setUp(t, (x) => (x === 0 ? undefined : x * 2))
  await inRun(() => each([act(0), act(2)]))
  const mission = await openMission({ cache, local: false })
  const values = []
  await mission.enter(async () => {
    for await (const value of act.map(range(4), { ordered: true })) values.push(value)
  })
  await mission.close()
  t.deepEqual(values, [undefined, 2, 4, 6])
  t.deepEqual(calls, [[0], [2], [1], [3]])
})

test.serial('an executor uses the cache for a function that says so', async (t) => {
  const { cache, inRun } = setUp(t)
  const first = await inRun(() => stamp(1))
  await openExecutor({ cache, local: Cores(1) }, async (executor) => {
    const id = executor.submit(Cores(1), stamp, 1)
    for await (const result of executor.results) t.deepEqual(result, [id, first])
  })
})

test.serial('changing a result changes no other caller’s', async (t) => {
  const { inRun } = setUp(t, () => [1])
  await inRun(async () => {
    const [first, twin] = [act(), act()]
    await first.call('push', 2)
    await act().call('push', 3)
    t.deepEqual([await twin, await act()], [[1], [1]])
  })
})

test.serial('an error is not stored, and an equal call that waited runs in its turn', async (t) => {
  const { cache, calls, inRun } = setUp(t, (count) => {
    if (count < 3) throw new Error(`failure ${count}`)
    return count
  })
  const outcomes = await inRun(() => Promise.all(range(5).map(() => act().catch((e) => e.message))))
  t.deepEqual(outcomes, ['failure 1', 'failure 2', 3, 3, 3])
  t.deepEqual([calls.length, stored(cache)], [3, 1])
})

test.serial('ten thousand equal calls that fail overflow no stack', async (t) => {
  const { calls, inRun } = setUp(t, () => Promise.reject('no'))
  await inRun(() => Promise.allSettled(range(10_000).map(() => act())))
  t.is(calls.length, 10_000)
})

test.serial(
  'a failure that nobody awaits fails the run, and a failed input fails the job',
  async (t) => {
    const { calls, inRun } = setUp(t, () => Promise.reject(new Error('unseen')))
    await t.throwsAsync(
      inRun(() => void act()),
      { message: 'unseen' },
    )
    t.is(await inRun(() => act(act()).catch(({ message }) => message)), 'unseen')
    t.deepEqual(calls, [[], []])
  },
)

test.serial('cancelling one of several equal calls spares the others', async (t) => {
  const started = new Event()
  const { calls, inRun } = setUp(t, (count) => {
    started.set()
    return count === 1 ? sleepForever() : 'done'
  })
  await inRun(async () => {
    const [first, second, third] = [act(), act(), act()]
    await started.wait()
    second.cancel()
    await t.throwsAsync(async () => second, { name: 'JobCancelled' })
    first.cancel()
    await t.throwsAsync(async () => first, { name: 'JobCancelled' })
    t.is(await third, 'done')
  })
  t.is(calls.length, 2)
})

test.serial('a cancelled scope waits for cleanup, gets its error and stores nothing', async (t) => {
  const started = new Event()
  const { cache, inRun } = setUp(t, async (fails) => {
    started.set()
    await sleepForever().catch(() => {})
    if (fails) throw new Error('in cleanup')
    return 'half done'
  })
  const body = async (scope) => {
    const jobs = each([act(false), act(false), act(true), act(act(false))])
    await started.wait()
    scope.cancel()
    await jobs
  }
  await inRun(() => t.throwsAsync(withCancelScope(body), { message: 'in cleanup' }))
  t.is(stored(cache), 0)
})

test.serial('closing with cancel ends the calls that wait for an equal one', async (t) => {
  const started = new Event()
  const { cache, calls } = setUp(t, () => (started.set(), sleepForever()))
  const mission = await openMission({ cache, local: false })
  const jobs = mission.enter(() => [act(), act(), act(act())])
  await started.wait()
  await mission.close({ cancel: true })
  for (const job of jobs) await t.throwsAsync(async () => job, { name: 'JobCancelled' })
  t.is(calls.length, 1)
})

test.serial('a mock clock does not jump while a result is written', async (t) => {
  const { inRun } = setUp(t, () => sleep('1h').then(() => 'slept'))
  const clock = new MockClock({ autojump: true })
  t.like(await inRun(() => moveOnAfter('2h', async () => act()), { clock }), { value: 'slept' })
})

test.serial('recursion is computed once for each argument, and a circle is refused', async (t) => {
  const { calls, inRun } = setUp(t, (n) => {
    if (n < 0) return act(n === -1 ? -2 : -1)
    return n < 2 ? n : act(n - 1).add(act(n - 2))
  })
  t.is(await inRun(() => act(30)), 832_040)
  t.is(calls.length, 31)
  await t.throwsAsync(
    inRun(() => act(-1)),
    { name: 'CacheError', message: /calls itself with the same arguments/ },
  )
})

test.serial('an argument or a result that cannot be stored is refused with its path', async (t) => {
  const result = { callback() {} }
  const { inRun } = setUp(t, () => result)
  await t.throwsAsync(
    inRun(() => act(1, result)),
    { name: 'SerializationError', message: /args\[1\]\.callback/ },
  )
  const error = await t.throwsAsync(
    inRun(() => act()),
    { instanceOf: CacheError, message: /result\.callback/ },
  )
  t.is(error.value, result)
})

test.serial('a closure is cached only under a name and a version of its own', async (t) => {
  const { inRun } = setUp(t)
  const times = (factor, options) => delayed((x) => x * factor, { cache: true, ...options })
  for (const options of [{}, { version: 1 }, { name: 'times' }]) {
    await t.throwsAsync(
      inRun(() => times(2, options)(1)),
      { name: 'CacheError', message: /closes over.*name and version/ },
    )
  }
  const options = { name: 'times', version: 1 }
  await inRun(async () => {
    t.is(await times(2, options)(1), 2)
    t.throws(() => times(3, options)(1), { message: /another function has the same name/ })
  })
})

test.serial('a folder that cannot be made is refused before main runs', async (t) => {
  const cache = join(project(t), 'file')
  writeFileSync(cache, '')
  const error = await t.throwsAsync(run(() => t.fail(), { cache }))
  t.true(error.message.startsWith(`Cannot open the cache ${cache}`))
  await t.throwsAsync(
    run(() => t.fail(), { cache: true }),
    { message: /path of a folder/ },
  )
  t.throws(() => delayed(() => 1, { version: {} }), { message: /a string or a number/ })
})

test.serial('a mission that stores nothing adds no file', async (t) => {
  const { cache, inRun } = setUp(t)
  await inRun(() => plain(1))
  t.deepEqual(readdirSync(cache), [])
})

import test from 'ava'
import {
  asCompleted,
  Cores,
  currentJob,
  currentTime,
  Delayed,
  delayed,
  delayedValue,
  each,
  Event,
  JobCancelled,
  lift,
  moveOnAfter,
  openNursery,
  run,
  sleep,
  sleepForever,
  sum,
  text,
  withCancelScope,
  ZERO,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import '../programs.mjs'
import { add, echo, fail, failUntil, increment, pair } from './functions.mjs'

const here = (main) => run(main, { local: false, clock: new MockClock({ autojump: true }) })
const after = delayed(async (millis, value) => (await sleep(millis), value))
const failAfter = delayed(async (millis, message) => {
  await sleep(millis)
  throw new Error(message)
})

test('every operator computes what JavaScript does, with plain or delayed operands', async (t) => {
  const binary = {
    add: 9,
    sub: 5,
    mul: 14,
    div: 3.5,
    mod: 1,
    pow: 49,
    and: 2,
    or: 7,
    xor: 5,
    shl: 28,
    shr: 1,
    eq: false,
    ne: true,
    lt: false,
    le: false,
    gt: true,
    ge: true,
  }
  for (const [name, expected] of Object.entries(binary)) {
    t.is(await delayedValue(7)[name](2), expected, name)
    t.is(await delayedValue(7)[name](delayedValue(2)), expected, name)
  }
  const d = delayedValue
  t.deepEqual(
    await each([
      d(7).neg(),
      d(-7).abs(),
      d(-7n).abs(),
      d(7).not(),
      d(true).not(),
      d(true).xor(true),
    ]),
    [-7, 7, 7n, -8, false, false],
  )
  t.is(await d('a,b').call('split', d(',')).get(1), 'b')
  t.is(
    await d(new Map([['k', 1]]))
      .get('k')
      .map((x) => d(x + 1)),
    2,
  )
  t.is(await text`${d(1)} and\n${2}`, '1 and\n2')
  t.is(await lift(Math.max)(d(1), 5, d(3)), 5)
  t.deepEqual(await each([sum([]), sum([d(1), 2]), sum([1n, d(2n)]), Promise.resolve(4)]), [
    0,
    3,
    3n,
    4,
  ])
  await t.throwsAsync(async () => sum([1, '2']), { message: /item 1 is '2'/ })
})

test('set copies', async (t) => {
  for (const [original, key] of [
    [[1], 0],
    [{ k: 1 }, 'k'],
    [Buffer.of(1), 0],
    [{ ['__proto__']: 1 }, '__proto__'],
  ]) {
    t.is((await delayedValue(original).set(key, 2))[key], 2)
    t.is(original[key], 1)
  }
})

test("JavaScript's own operators throw, and name the right method", (t) => {
  const one = delayedValue(1)
  t.true(one instanceof Delayed)
  t.throws(() => one + one, { instanceOf: TypeError, message: /a\.add\(b\)/ })
  t.throws(() => ''.concat(one), { instanceOf: TypeError, message: /text`/ })
  t.throws(() => [...one], { instanceOf: TypeError, message: /nout/ })
})

test('a composition is computed once, and only when it is wanted', async (t) => {
  let calls = 0
  const mapped = delayedValue(1).map((x) => x + ++calls)
  await sleep(1)
  t.is(calls, 0)
  t.deepEqual([await mapped, await mapped, await mapped.finally(() => {})], [2, 2, 2])
})

test('a chain of 100,000 additions needs no stack, and each link is computed once', async (t) => {
  let additions = 0
  const one = { valueOf: () => (additions++, 1) }
  const total = await here(() => {
    let chain = after(1, 0)
    for (let i = 0; i < 100_000; i++) chain = chain.add(one)
    return chain
  })
  t.deepEqual([total, additions], [100_000, 100_000])
})

test('shared links are computed once, and deep branches need no stack', async (t) => {
  let doubled = delayedValue(1n)
  for (let i = 0; i < 200; i++) doubled = doubled.add(doubled)
  t.is(await doubled, 2n ** 200n)
  const down = delayed((n) => (n === 0 ? 0 : down(n - 1).add(1)))
  t.is(await here(() => down(20_000)), 20_000)
})

test('nout destructures, and a value of another length is an error', async (t) => {
  await here(async () => {
    const [b, a] = pair('a', 'b')
    t.is(await text`${a}${b}`, 'ab')
    const [first] = delayedValue([1, 2, 3], { nout: 2 })
    await t.throwsAsync(async () => first, { message: /array of 2/ })
  })
})

test('branches start in call order without being awaited, and run side by side', async (t) => {
  const order = []
  const note = delayed(async (x) => (order.push(x), sleep(1000)))
  await here(async () => {
    const began = currentTime()
    const jobs = [note(1), note(2), note(3)]
    await sleep(1)
    t.deepEqual(order, [1, 2, 3])
    await each(jobs)
    t.is(currentTime() - began, 1000)
    t.is(await delayed(() => currentJob().res)(), ZERO)
  })
})

test('a call outside run, or after it, throws', async (t) => {
  t.throws(() => add(1, 2), { message: /outside run/ })
  t.throws(() => currentJob(), { message: /only inside/ })
  const over = new Event()
  let late
  await run(() => void (late = over.wait().then(() => add(1, 2))), { local: false })
  over.set()
  await t.throwsAsync(late, { message: /after its run had ended/ })
})

test('with gives a new function, and leaves the old one as it was', async (t) => {
  echo.with(Cores(1))
  const marker = () => {}
  t.is(await here(() => echo(marker)), marker)
  t.is(await here(() => increment.with(ZERO)(1)), 2)
})

test('run waits for jobs that nobody awaits, and rejects with an error that nobody saw', async (t) => {
  const error = await t.throwsAsync(
    here(() => [failAfter(10, 'first'), failAfter(20, 'second').add(1)].length),
  )
  t.is(error.message, 'first')
  t.deepEqual(
    error.suppressed.map(({ message }) => message),
    ['second'],
  )
})

test('an error that is awaited late, or through a composition or a dependent job, is seen', async (t) => {
  await here(async () => {
    const early = fail('early')
    await sleep(1000)
    await t.throwsAsync(async () => early, { message: 'early' })
    await t.throwsAsync(async () => add(fail('input').add(1), 1), { message: 'input' })
    await t.throwsAsync(async () => each([failAfter(2, 'b'), failAfter(1, 'a')]), { message: 'a' })
    await t.throwsAsync(async () => sum([failAfter(1, 'a'), failAfter(2, 'b')]), { message: 'a' })
  })
})

test('an error whose waiter has given up still fails the run', async (t) => {
  const running = here(async () => {
    const all = each([failAfter(100, 'late')])
    await moveOnAfter(10, () => all)
  })
  await t.throwsAsync(running, { message: 'late' })
})

test('when main throws, its jobs are cancelled and cleaned up first', async (t) => {
  let cleaned = false
  const forever = delayed(() => sleepForever().finally(() => (cleaned = true)))
  const running = here(async () => {
    forever()
    await sleep(1)
    throw new Error('main')
  })
  const error = await t.throwsAsync(running, { message: 'main' })
  t.true(cleaned)
  t.is(error.suppressed, undefined)
})

test('a cancelled job throws JobCancelled, which does not fail the run', async (t) => {
  await here(async () => {
    const [direct, inner, dependent] = [after(1e9), after(1e9), add(after(5, 1), 1)]
    direct.cancel()
    each([inner]).get(0).cancel()
    dependent.cancel()
    let scoped
    await moveOnAfter(1, () => (scoped = after(1e9)))
    for (const job of [direct, inner, dependent, scoped, add(direct, 1)]) {
      await t.throwsAsync(async () => job, { instanceOf: JobCancelled })
    }
    after(1e9).cancel()
  })
})

test('a job that outlives its scope passes to the enclosing one', async (t) => {
  await here(async () => {
    const [kept] = await openNursery(() => [after(10, 'kept')])
    t.is(await kept, 'kept')
    let lost
    await withCancelScope(async (outer) => {
      await withCancelScope(() => void (lost = after(10)))
      outer.cancel()
    })
    await t.throwsAsync(async () => lost, { instanceOf: JobCancelled })
  })
})

test('awaiting is a checkpoint, and cancelling the wait spares a job of another scope', async (t) => {
  await here(async () => {
    const job = after(100, 'done')
    t.true((await moveOnAfter(1, () => job)).cancelledCaught)
    t.is(await job, 'done')
    t.true((await withCancelScope((scope) => (scope.cancel(), job))).cancelledCaught)
  })
})

test("a branch's error during its cancellation comes out of the scope, once", async (t) => {
  const messy = delayed(() => sleepForever().catch(() => Promise.reject(new Error('cleanup'))))
  await here(() =>
    t.throwsAsync(
      moveOnAfter(1, () => messy()),
      { message: 'cleanup' },
    ),
  )
})

test('only a true answer of retryIf, given at once, is a yes', async (t) => {
  const running = (retryIf) => here(() => failUntil.with({ retries: 9, retryIf })(2))
  await t.throwsAsync(
    running((error) => error.transient),
    { message: 'attempt 1' },
  )
  const error = await t.throwsAsync(
    running(async () => false),
    { message: 'attempt 1' },
  )
  t.regex(error.suppressed[0].message, /must answer at once/)
  t.throws(() => echo.with(undefined), { message: /needs a resource/ })
})

test('then chains as a promise does, also when it is given resolving functions', async (t) => {
  await here(async () => {
    const order = []
    let chained
    const adopted = new Promise((resolve, reject) => {
      chained = after(5, 'value')
        .then(resolve, reject)
        .finally(() => order.push('finally'))
    })
    t.deepEqual([await adopted, await chained, order], ['value', undefined, ['finally']])
    t.is(await after(1, 2).then(Math.sqrt.bind(null, 9), String), 3)
    t.is(await fail('x').catch(() => 'caught'), 'caught')
  })
})

test('a branch is retried as retries and retryIf say', async (t) => {
  t.is(await here(() => failUntil.with({ retries: 2 })(3)), 3)
  await t.throwsAsync(
    here(() => failUntil.with({ retries: 1 })(3)),
    { message: 'attempt 2' },
  )
  const retryIf = ({ message }) => message === 'attempt 1'
  await t.throwsAsync(
    here(() => failUntil.with({ retries: 9, retryIf })(5)),
    { message: 'attempt 2' },
  )
})

async function collect(results) {
  const values = []
  for await (const value of results) values.push(value)
  return values
}

test('asCompleted gives results as they come, and observes all errors', async (t) => {
  await here(async () => {
    t.deepEqual(await collect(asCompleted([after(3, 'c'), after(1, 'a'), 'now', after(2, 'b')])), [
      'now',
      'a',
      'b',
      'c',
    ])
    await t.throwsAsync(collect(asCompleted([failAfter(2, 'b'), failAfter(1, 'a')])), {
      message: 'a',
    })
  })
})

test('map keeps order unless told not to, and stays within its window', async (t) => {
  const wait = delayed((millis) => after(millis, millis))
  await here(async () => {
    t.deepEqual(await collect(wait.map([3, 1, 2])), [3, 1, 2])
    t.deepEqual(await collect(wait.map([3, 1, 2], { ordered: false })), [1, 2, 3])
    let [pulled, taken, closed] = [0, 0, false]
    async function* endless() {
      try {
        for (;;) yield ++pulled
      } finally {
        closed = true
      }
    }
    for await (const _ of wait.map(endless(), { window: 4 })) {
      t.true(pulled - taken <= 4)
      if (++taken === 20) break
    }
    t.true(closed)
  })
})

test('map yields while its source is silent, and gives the results before a source error', async (t) => {
  await here(async () => {
    const seen = new Event()
    async function* source() {
      yield 1
      await seen.wait()
      yield 2
      throw new Error('source')
    }
    const values = []
    const consume = async () => {
      for await (const value of echo.map(source())) {
        values.push(value)
        seen.set()
      }
    }
    await t.throwsAsync(consume, { message: 'source' })
    t.deepEqual(values, [1, 2])
  })
})

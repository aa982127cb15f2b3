import test from 'ava'
import {
  Cancelled,
  ClosedResourceError,
  currentTime,
  moveOnAfter,
  openNursery,
  sleep,
  sleepForever,
} from 'grain-scheduler'
import { shielded, simulate, whileCancelled } from './simulate.mjs'

const throwWhenCancelled = (error) => sleepForever().catch(() => Promise.reject(error))

simulate("a nursery gives its body's value after all children, which start in order", async (t) => {
  const log = []
  const child = async (name, duration) => {
    log.push(`${name} starts`)
    await sleep(duration)
    log.push(`${name} ends`)
  }
  const value = await openNursery((n) => {
    n.startSoon(child, 'a', 20)
    n.startSoon(child, 'b', 10)
    log.push('body ends')
    return 42
  })
  t.is(value, 42)
  t.deepEqual(log, ['body ends', 'a starts', 'b starts', 'b ends', 'a ends'])
})

test('a burst of children starts in order, each once', async (t) => {
  const order = []
  await openNursery((n) => {
    const child = (id) => {
      order.push(id)
      if (id < 3000) n.startSoon(child, id + 3000)
    }
    for (let id = 0; id < 3000; id++) n.startSoon(child, id)
  })
  t.deepEqual(order, [...Array(6000).keys()])
})

simulate('the first error cancels the rest and carries the later ones', async (t) => {
  const [first, second, third] = ['first', 'second', 'third'].map((text) => new Error(text))
  const failing = openNursery(async (n) => {
    n.startSoon(throwWhenCancelled, second)
    n.startSoon(() => sleep(1).then(() => Promise.reject(first)))
    await sleepForever().catch(() => shielded(() => sleep(5)))
    throw third
  })
  await t.throwsAsync(failing, { is: first })
  t.deepEqual(first.suppressed, [second, third])
})

simulate('a task that throws while it is being cancelled still delivers that error', async (t) => {
  const error = new Error('cleanup failed')
  const nursery = () => openNursery((n) => n.startSoon(throwWhenCancelled, error))
  await t.throwsAsync(moveOnAfter(1, nursery), { is: error })
  t.false('suppressed' in error)
})

test('aggregate wraps even one error, also from a synchronous child', async (t) => {
  const error = new Error('only')
  const child = () => {
    throw error
  }
  const thrown = await t.throwsAsync(
    openNursery((n) => n.startSoon(child), { aggregate: true }),
    { instanceOf: AggregateError },
  )
  t.deepEqual(thrown.errors, [error])
})

test('a child that throws undefined still fails the nursery', async (t) => {
  const [outcome] = await Promise.allSettled([
    openNursery((n) => n.startSoon(() => Promise.reject(undefined))),
  ])
  t.deepEqual(outcome, { status: 'rejected', reason: undefined })
})

simulate("cancelling a nursery ends its children and keeps the body's value", async (t) => {
  let scope
  const value = await openNursery((n) => {
    scope = n.cancelScope
    n.startSoon(sleepForever)
    scope.cancel()
    return 'kept'
  })
  t.is(value, 'kept')
  t.true(scope.cancelledCaught)
})

simulate("a child is in the nursery's scope and not in that of whoever started it", async (t) => {
  await openNursery((n) => whileCancelled(() => n.startSoon(sleep, 30)))
  t.is(currentTime(), 30)
})

simulate('children may start more children, and a closed nursery refuses them', async (t) => {
  const nursery = await openNursery((n) => {
    n.startSoon(() => sleep(1).then(() => n.startSoon(sleep, 1)))
    return n
  })
  t.is(currentTime(), 2)
  t.throws(() => nursery.startSoon(sleep, 1), { instanceOf: ClosedResourceError })
  await t.throwsAsync(nursery.start(sleep), { instanceOf: ClosedResourceError })
})

simulate("start gives the started value, and then the task is the nursery's", async (t) => {
  await openNursery(async (n) => {
    const server = async (started, port) => {
      await sleep(5)
      started(port + 1)
      await moveOnAfter(100, sleepForever)
    }
    await moveOnAfter(10, async () => {
      t.is(await n.start(server, 79), 80)
      await sleepForever()
    })
  })
  t.is(currentTime(), 105)
})

simulate('before started, errors and cancellation belong to the caller', async (t) => {
  await openNursery(async (n) => {
    const error = new Error('cannot bind')
    await t.throwsAsync(
      n.start(() => Promise.reject(error)),
      { is: error },
    )
    await t.throwsAsync(
      n.start(function mute() {}),
      { message: /mute ended without calling/ },
    )
    const slowToStop = () => sleepForever().finally(() => shielded(() => sleep(5)))
    t.true((await moveOnAfter(1, () => n.start(slowToStop))).cancelledCaught)
    t.is(currentTime(), 6)
    t.false(n.cancelScope.cancelCalled)
  })
})

simulate('a task that calls started after its caller was cancelled stays cancelled', async (t) => {
  await openNursery(async (n) => {
    const late = async (started) => {
      await shielded(() => sleep(5))
      started()
      await sleepForever()
    }
    t.true((await moveOnAfter(1, () => n.start(late))).cancelledCaught)
  })
})

simulate('after started, errors belong to the nursery', async (t) => {
  const twice = (started) => (started(), started())
  await t.throwsAsync(
    openNursery((n) => n.start(twice).then(sleepForever)),
    { message: /twice/ },
  )
})

simulate('a task started into a cancelled nursery is cancelled once it has started', async (t) => {
  await openNursery((n) => {
    n.cancelScope.cancel()
    return shielded(() =>
      n.start(async (started) => {
        await sleep(3)
        started()
        await t.throwsAsync(sleepForever, { instanceOf: Cancelled })
      }),
    )
  })
})

simulate('a limit runs children in order, so many at a time', async (t) => {
  const starts = []
  const child = () => (starts.push(currentTime()), sleep(10))
  await openNursery(
    async (n) => {
      for (let index = 0; index < 5; index++) n.startSoon(child)
      t.true((await moveOnAfter(1, () => n.start(() => t.fail()))).cancelledCaught)
      await n.start((started) => (started(), child()))
      n.startSoon(child)
    },
    { limit: 2 },
  )
  t.deepEqual(starts, [0, 0, 10, 10, 20, 20, 30])
})

simulate('children that a cancel finds behind the limit never start', async (t) => {
  let starts = 0
  const stubborn = () => (starts++, shielded(() => sleep(10)))
  const result = await moveOnAfter(1, () =>
    openNursery(
      (n) => {
        for (let index = 0; index < 5; index++) n.startSoon(stubborn)
      },
      { limit: 2 },
    ),
  )
  t.is(starts, 2)
  t.true(result.cancelledCaught)
})

test('wrong arguments are refused with the reason', async (t) => {
  await t.throwsAsync(
    openNursery(() => {}, { limit: 0 }),
    { message: /limit must be/ },
  )
  await t.throwsAsync(
    openNursery((n) => n.startSoon(Promise.resolve())),
    { message: /startSoon needs a function, but got a promise/ },
  )
})

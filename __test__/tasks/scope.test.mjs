import test from 'ava'
import {
  checkpoint,
  currentSignal,
  currentTime,
  moveOnAfter,
  openNursery,
  sleep,
  withCancelScope,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import {
  createAmbient,
  currentScope,
  detached,
  onClock,
  park,
  Scope,
  scopeBehind,
  ScopeMember,
  Waiter,
} from '../../dist/tasks/index.js'
import { shielded, simulate, whileCancelled } from './simulate.mjs'

/** Work that takes `stopTime` to stop once it is cancelled. */
class Work extends ScopeMember {
  causes = []

  constructor(stopTime) {
    super()
    this.stopTime = stopTime
    this.join()
  }

  onCancel(cause) {
    this.causes.push(cause)
    if (this.stopTime === undefined) this.leave()
    else shielded(() => sleep(this.stopTime)).then(() => this.leave())
  }
}

simulate('a member is told once, of the cause, and holds its cancelled scope', async (t) => {
  await withCancelScope(async (outer) => {
    const { value: work } = await withCancelScope((inner) => {
      const work = new Work(30)
      outer.cancel()
      inner.shield = true
      inner.cancel()
      return work
    })
    t.deepEqual(work.causes, [scopeBehind(outer)])
    t.is(currentTime(), 30)
  })
})

simulate('a member that outlives its scopes passes to the enclosing one', async (t) => {
  await withCancelScope(async (outer) => {
    const { value: work } = await moveOnAfter(1, () => openNursery(() => new Work(7)))
    await sleep(5)
    t.is(work.enclosing, scopeBehind(outer))
    t.deepEqual(work.causes, [])
    outer.cancel()
  })
  t.is(currentTime(), 12)
})

simulate('a member that leaves a shield meets the cancellation outside it', async (t) => {
  await whileCancelled(async (outer) => {
    const { value: work } = await shielded(() => new Work(7))
    t.deepEqual(work.causes, [scopeBehind(outer)])
  })
  t.is(currentTime(), 7)
})

simulate('a failing nursery waits for its members', async (t) => {
  await t.throwsAsync(openNursery(() => (new Work(9), Promise.reject(new Error('failed')))))
  t.is(currentTime(), 9)
})

test('a million members pass through a thousand scopes and are each told once', (t) => {
  const scopes = [Scope.root()]
  while (scopes.length <= 1000) scopes.push(scopes.at(-1).run(() => Scope.open()))
  let told = 0
  class Counted extends ScopeMember {
    onCancel() {
      told++
      this.leave()
    }
  }
  for (let index = 0; index < 1e6; index++) new Counted().join(scopes.at(-1))
  while (scopes.length > 1) scopes.pop().close()
  scopes[0].cancel()
  t.is(told, 1e6)
  t.is(scopes[0].close(), undefined)
})

test("a root scope is out of its maker's reach and knows its own cancellation", async (t) => {
  const ambient = createAmbient()
  await whileCancelled(async () => {
    const root = Scope.root()
    t.is(
      root.run(() => ambient.get(), ambient.bind('job')),
      'job',
    )
    await root.run(checkpoint)
    root.cancel()
    t.true(root.caused(await root.run(checkpoint).catch((error) => error)))
    t.true(root.caused(root.run(currentSignal).reason))
    t.false(root.caused(await checkpoint().catch((error) => error)))
    t.false(root.caused(new Error('real')))
    t.is(root.close(), undefined)
  })
})

test('children take ambient values from their nursery, and detached code has none', async (t) => {
  const ambient = createAmbient()
  const seen = []
  await ambient.run('nursery', () =>
    openNursery((n) =>
      ambient.run('caller', async () => {
        n.startSoon(() => seen.push(ambient.get()))
        await n.start((started) => started(seen.push(ambient.get())))
        seen.push(
          ambient.get(),
          detached(() => ambient.get()),
        )
        t.is(detached(currentScope), Scope.top)
      }),
    ),
  )
  t.deepEqual(seen, ['nursery', 'nursery', 'caller', undefined])
})

test('a waiter gets the Cancelled of the right scope, unless it has left', async (t) => {
  const heard = []
  class Listener extends Waiter {
    onAbort(cancelled) {
      heard.push(cancelled)
    }
  }
  await withCancelScope((outer) =>
    withCancelScope(() => {
      const [stays, leaves] = [new Listener(), new Listener()]
      stays.wait()
      leaves.wait()
      leaves.leave()
      outer.cancel()
      new Listener().wait()
      t.deepEqual(
        heard.map((error) => scopeBehind(outer).caused(error)),
        [true, true],
      )
    }),
  )
})

simulate('a parked task whose abort is deferred still gets its result', async (t) => {
  const result = await moveOnAfter(1, () =>
    park('write', (wakeup) => () => {
      shielded(() => sleep(10)).then(() => wakeup.resolve('written'))
      return 'deferred'
    }),
  )
  t.deepEqual(result, { cancelledCaught: false, value: 'written' })
})

test('an operation never begins in a cancelled scope, and may cancel its own', async (t) => {
  t.true((await whileCancelled(() => park('never', () => t.fail()))).cancelledCaught)
  const cancelsItself = (scope) => park('rash', () => (scope.cancel(), () => 'aborted'))
  t.true((await withCancelScope(cancelsItself)).cancelledCaught)
})

test('a stranded error is thrown in place of the cancellation, and its owner is told', async (t) => {
  const error = new Error('cleanup failed')
  let told = 0
  const strand = (scope) => scopeBehind(scope).strand(error, () => told++)
  await whileCancelled(strand)
  t.is(told, 0)
  await t.throwsAsync(
    whileCancelled((scope) => (strand(scope), checkpoint())),
    { is: error },
  )
  t.is(told, 1)
  const first = new Error('first')
  await t.throwsAsync(
    openNursery((n) => (strand(n.cancelScope), Promise.reject(first))),
    { is: first },
  )
  t.deepEqual(first.suppressed, [error])
  t.is(told, 2)
})

test('a clock can be entered synchronously', (t) => {
  const clock = new MockClock()
  clock.jump(5)
  t.is(onClock(clock, currentTime), 5)
})

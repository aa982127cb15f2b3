import { AsyncLocalStorage } from 'node:async_hooks'

import test from 'ava'
import * as grain from 'grain-scheduler'

import { launch } from './program.mjs'
import { collect, simulate } from './simulate.mjs'

const { bindScope, currentSignal, moveOnAfter, openNursery, sleepForever, streamFrom } = grain
const user = new AsyncLocalStorage()
const USERS = ['alice', 'bob', undefined, 'carol']

for (const limit of [1, Infinity]) {
  test(`children see the store of their own start, under a limit of ${limit}`, async (t) => {
    const seen = []
    const look = async (name) => {
      seen.push([name, user.getStore()])
      await grain.sleep(0)
      seen.push([name, user.getStore()])
      user.enterWith('left behind')
    }
    const body = async (n) => {
      for (const name of USERS) user.run(name, () => n.startSoon(look, name))
      const start = (name) => n.start((started) => (started(), look(name)))
      await Promise.all(USERS.map((name) => user.run(name, start, name)))
    }
    await user.run('owner', openNursery, body, { limit })
    t.is(seen.length, 16)
    for (const [name, store] of seen) t.is(store, name)
  })
}

test('a bound callback has the store of its binding at every call', (t) => {
  const look = user.run('alice', bindScope, (again) => {
    const store = user.getStore()
    user.enterWith('left behind')
    return again ? [store, user.run('inner', look)] : store
  })
  user.run('bob', () => {
    t.deepEqual(look(true), ['alice', 'alice'])
    t.is(look(), 'alice')
    t.is(user.getStore(), 'bob')
  })
})

test('a producer has the store of its streamFrom call, and the scope of its loop', async (t) => {
  const producer = async (emit) => {
    const store = user.getStore()
    user.enterWith('left behind')
    await emit(store)
  }
  const { value: stream } = await grain.withCancelScope((scope) => {
    scope.cancel()
    return user.run('alice', streamFrom, producer)
  })
  for (const name of USERS) t.deepEqual(await user.run(name, collect, stream), ['alice'])
})

simulate('a deadline aborts its signal under the store of the code that set it', async (t) => {
  const seen = []
  const wait = () => {
    currentSignal().addEventListener('abort', () => seen.push(user.getStore()))
    return sleepForever()
  }
  await Promise.all(USERS.map((name) => user.run(name, moveOnAfter, 5, wait)))
  t.deepEqual(seen, USERS)
})

test("the force option has its caller's store", async (t) => {
  t.like(await launch(t, 'forced.mjs').ended, { signal: 'SIGINT', stdout: 'alice\nbob\n' })
})

import { AsyncLocalStorage } from 'node:async_hooks'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import test from 'ava'
import { openNursery, runProcess, sleepForever, withCancelScope } from 'grain-scheduler'
import {
  ContextCancelled,
  openActorNursery,
  openActorPool,
  supervise,
  TransportClosed,
} from 'grain-scheduler/actors'
import { isRunning } from '../tasks/program.mjs'
import * as careful from './fixtures/careful.mjs'
import * as served from './fixtures/served.mjs'
import { all, scratch, shareActor, upTo, withActor } from './setting.mjs'

const { modules } = careful
const user = new AsyncLocalStorage()

shareActor(test, { modules })

/** Gives `call` a list, and changes that as soon as `call` returns. */
function spoiling(call) {
  const list = ['as called']
  const result = call(list)
  list[0] = 'changed'
  return result
}

test('the first call of a plain export has its arguments as they were', async (t) => {
  const { portal } = t.context
  t.is(await spoiling((list) => portal.run(careful.first, list)), 'as called')
  t.deepEqual(await spoiling((list) => portal.openStream(careful.items, [list], all)), [
    'as called',
  ])
})

test('an actor starts with its arguments and state as they were', async (t) => {
  await openActorNursery(async (n) => {
    const portal = await spoiling((list) =>
      n.runInActor(careful.firstAgain, [list], { modules, state: { list } }),
    )
    t.is(await portal.result(), 'as called')
    t.deepEqual((await portal.run(served.whoAmI)).state, { list: ['as called'] })
  })
})

test('a send that waits for room has its value as it was', async (t) => {
  await t.context.portal.openContext(careful.reply, ['for await', { window: 1 }], async (ctx) => {
    await ctx.openStream(
      (stream) =>
        spoiling((list) =>
          Promise.all([stream.send(list), stream.send(list), stream.sendAll([list, 0, list])]),
        ),
      { window: 5 },
    )
    const list = ['as called']
    t.deepEqual(await ctx.result(), [list, list, list, 0, list])
  })
})

test('sendAll sends a collection as it was, up to a value that cannot cross', async (t) => {
  await t.context.portal.openContext(
    careful.reply,
    ['forEach', { replies: 0, window: 8 }],
    async (ctx) => {
      const large = new Uint8Array(100_000).fill(1)
      const values = upTo(3000).map((at) =>
        at % 500 === 9 ? large : { text: 'x'.repeat(at % 99) },
      )
      const numbers = Buffer.from(upTo(50))
      const expected = [...structuredClone(values), ...numbers]
      await ctx.openStream(async (stream) => {
        const list = [...values, () => {}, 'never']
        const refused = stream.sendAll(list)
        large.fill(2)
        values[2000].text = 'changed'
        list.length = 0
        await t.throwsAsync(refused, { name: 'SerializationError' })
        const sending = stream.sendAll(numbers)
        numbers.fill(0)
        await sending
      })
      t.true(isDeepStrictEqual(await ctx.result(), expected))
    },
  )
})

test('a pool copies each input when it takes it, and refuses one that cannot cross', async (t) => {
  await openActorPool({ modules, count: 1 }, async (pool) => {
    const buffer = new Uint8Array(1)
    const fill = (value) => buffer.fill(value)
    t.deepEqual(await Promise.all(upTo(8).map((at) => pool.run(careful.first, fill(at)))), upTo(8))
    function* reusing() {
      for (const at of upTo(20)) yield fill(at)
    }
    async function* reusingLater() {
      yield* reusing()
    }
    t.deepEqual(await all(pool.map(careful.first, reusing())), upTo(20))
    t.deepEqual(await all(pool.map(careful.first, reusingLater())), upTo(20))
    const calls = await Promise.allSettled([1, () => {}, 3].map((x) => pool.run(served.echo, x)))
    t.deepEqual(
      calls.map(({ value, reason }) => value ?? reason.name),
      [1, 'SerializationError', 3],
    )
  })
})

test('a loop can leave pool.map while its source is quiet', async (t) => {
  await openActorPool({ modules, count: 1 }, async (pool) => {
    async function* quiet(value) {
      yield value
      await new Promise(() => {})
    }
    for await (const value of pool.map(served.echo, quiet('left'))) {
      t.is(value, 'left')
      break
    }
    await t.throwsAsync(all(pool.map(served.fail, quiet('planned'))), { message: /planned/ })
    const { cancelledCaught } = await withCancelScope(async (scope) => {
      for await (const _ of pool.map(served.echo, quiet(1))) scope.cancel()
    })
    t.true(cancelledCaught)
    t.is(await pool.run(served.add, 1, 2), 3)
  })
})

test("a function's early return is no result for a caller that did not cancel it", async (t) => {
  await withActor(
    async (portal) => {
      const counting = portal.run(careful.countUntilStopped, 'stopped')
      const cutShort = t.throwsAsync(counting, { instanceOf: ContextCancelled })
      await portal.openStream(careful.yieldUntilStopped, [], async (stream) => {
        await stream.receive()
        await portal.run(served.awaitNote, 'stopped began')
        await portal.cancelActor()
        await t.throwsAsync(all(stream), { instanceOf: ContextCancelled })
      })
      await cutShort
    },
    { modules },
  )
})

test('a caller that cancels a call itself gets what the function still returns', async (t) => {
  const { portal } = t.context
  const { value } = await withCancelScope(async (scope) => {
    const counting = portal.run(careful.countUntilStopped, 'own')
    await portal.run(served.awaitNote, 'own began')
    scope.cancel()
    return counting
  })
  t.true(value > 0)
})

test('a store that one call enters is not there for the next', async (t) => {
  const enter = (name) => t.context.portal.run(careful.enterUser, name)
  await enter('first')
  t.deepEqual(await Promise.all(upTo(20).map(enter)), Array(20).fill(undefined))
})

test("bodies and visitors have their own caller's store", async (t) => {
  const { portal } = t.context
  const visit = async (name) => {
    const seen = new Set()
    const look = () => void seen.add(user.getStore())
    await portal.openStream(served.range, [3], (stream) => (look(), stream.forEach(look)))
    await portal.openContext(served.pour, [3], (ctx) => {
      look()
      return ctx.openStream((stream) => stream.subscribe((values) => all(values).then(look)))
    })
    t.deepEqual([...seen], [name])
  }
  await Promise.all(['alice', 'bob', undefined].map((name) => user.run(name, visit, name)))
})

test('the source of pool.map has the store of that call, whoever loops over it', async (t) => {
  await openActorPool({ modules, count: 1 }, async (pool) => {
    function* stores() {
      for (const _ of upTo(10)) yield user.getStore()
    }
    const results = user.run('alice', pool.map, served.echo, stores())
    t.deepEqual(await user.run('bob', all, results), Array(10).fill('alice'))
  })
})

test("a spawner and onFailure have their own caller's store", async (t) => {
  const seen = []
  const spawner = {
    run({ command: [program, ...args], env }) {
      seen.push(user.getStore())
      return runProcess(program, args, { env })
    },
  }
  await user.run('owner', openActorNursery, async (n) => {
    await user.run('alice', () => n.startActor('spawned', { spawner }))
    await n.cancel()
  })
  const children = [{ name: 'once', run: served.fail, args: ['planned'], restart: 'temporary' }]
  const onFailure = () => seen.push(user.getStore())
  await user.run('bob', supervise, { children, onFailure }, (s) => user.run('carol', s.wait))
  t.deepEqual(seen, ['alice', 'bob'])
})

test('portals, streams and nurseries show only their members, which work unbound', async (t) => {
  const membersOf = (object) => {
    t.is(Object.getPrototypeOf(object), Object.prototype)
    return Object.getOwnPropertyNames(object).sort().join(' ')
  }
  const { portal } = t.context
  t.is(membersOf(portal), 'cancelActor name openContext openStream pid result run uid')
  t.is(await openActorNursery(membersOf), 'cancel cancelled runInActor startActor')
  const { run, openContext } = portal
  t.is(await run(served.add, 1, 2), 3)
  await openContext(careful.total, [], ({ openStream }) =>
    openStream(async (stream) => {
      t.is(membersOf(stream), 'close end forEach receive send sendAll subscribe')
      const { send, end, receive } = stream
      await openNursery((n) => n.startSoon(send, 7))
      end()
      t.is(await receive(), 7)
    }),
  )
})

test('when a nursery has ended, so have all descendants of an actor that was killed', async (t) => {
  let pids
  const killing = (portal) =>
    portal.openContext(careful.breed, [2, join(scratch(t), 'pid')], (_, below) => {
      pids = below
      t.is(pids.filter(isRunning).length, 4)
      process.kill(portal.pid, 'SIGKILL')
      return sleepForever()
    })
  await t.throwsAsync(withActor(killing, { modules }), { instanceOf: TransportClosed })
  t.deepEqual(pids.filter(isRunning), [])
})

import { Readable } from 'node:stream'
import test from 'ava'
import { EndOfChannel, Event, Lagged, openNursery, sleep, withCancelScope } from 'grain-scheduler'
import { RemoteActorError, StreamOverrun } from 'grain-scheduler/actors'
import * as served from './fixtures/served.mjs'
import { all, shareActor, upTo } from './setting.mjs'

shareActor(test)

/** How many values a generator has made once it has made `expected` and had time for more. */
async function madeAtRest(portal, key, expected) {
  await portal.run(served.awaitNote, `${key} ${expected}`)
  for (let trip = 0; trip < 20; trip++) await portal.run(served.nothing)
  return portal.run(served.peek, key)
}

test('a generator delivers many windows of values in order, and then ends', async (t) => {
  await t.context.portal.openStream(served.range, [50_000], async (stream) => {
    t.true((await all(stream)).join() === upTo(50_000).join())
    await t.throwsAsync(stream.receive(), { instanceOf: EndOfChannel })
  })
  t.deepEqual(await t.context.portal.openStream(served.emitted, [], all), ['a', 'b'])
})

test("a generator's error comes after its values, and can be caught there", async (t) => {
  await t.context.portal.openStream(served.range, [2, 'ran dry'], async (stream) => {
    t.deepEqual([await stream.receive(), await stream.receive()], [0, 1])
    await t.throwsAsync(stream.receive(), { instanceOf: RemoteActorError, message: /ran dry/ })
  })
})

test('a generator keeps its own scope, and cleans up when the consumer leaves', async (t) => {
  const { portal } = t.context
  const read = async (stream) => {
    for (let step = 0; step < 10; step++) t.true(await stream.receive())
  }
  await portal.openStream(served.endless, ['left'], read, { window: 2 })
  t.true(await portal.run(served.peek, 'left cleaned'))
  const messy = portal.openStream(served.endless, ['messy', { cleanupError: 'oops' }], read)
  await t.throwsAsync(messy, { instanceOf: RemoteActorError, message: /oops/ })
})

test('a producer pauses at the window while other calls go on', async (t) => {
  const { portal } = t.context
  const stall = async (stream) => {
    t.is(await madeAtRest(portal, 'paced', 5), 5)
    for (let step = 0; step < 4; step++) await stream.receive()
    t.is(await madeAtRest(portal, 'paced', 9), 9)
  }
  // Reads are reported by the quarter window, so only with one this small is each of them.
  await portal.openStream(served.endless, ['paced'], stall, { window: 4 })
})

test('the default window also bounds the bytes that are unread', async (t) => {
  const { portal } = t.context
  await portal.openStream(served.endless, ['large', { size: 4 << 20 }], async (stream) => {
    t.is(await madeAtRest(portal, 'large', 5), 5)
    for (let step = 0; step < 10; step++) t.is((await stream.receive()).length, 4 << 20)
  })
})

test('a send that is cancelled while it waits sends nothing, and the stream goes on', async (t) => {
  const { portal } = t.context
  await portal.openContext(served.collect, ['gate', { window: 2 }], async (ctx) => {
    await ctx.openStream(async (stream) => {
      await stream.receive()
      await stream.send(1)
      await stream.send(2)
      await openNursery(async (n) => {
        n.startSoon(() => stream.send('cancelled'))
        t.is(await portal.run(served.add, 1, 1), 2)
        n.cancelScope.cancel()
      })
      await portal.run(served.note, 'gate')
      await stream.send(3)
    })
    t.deepEqual(await ctx.result(), [1, 2, 3])
  })
})

const pouring = (t, count, body, options) =>
  t.context.portal.openContext(served.pour, [count], (ctx) => ctx.openStream(body, options))

test('sendAll and forEach carry many windows of values in order', async (t) => {
  for (const [count, options] of [[0], [100_000], [3000, { window: 7 }]]) {
    const seen = []
    await pouring(t, count, (stream) => stream.forEach((value) => seen.push(value)), options)
    t.true(seen.join() === upTo(count).join())
  }
})

test('forEach waits for the promise of each visit, and a throw leaves the rest unread', async (t) => {
  await pouring(t, 5, async (stream) => {
    const log = []
    const visiting = stream.forEach(async (value) => {
      log.push(`in ${value}`)
      await sleep(0)
      log.push(`out ${value}`)
      if (value === 1) throw new Error('enough')
    })
    await t.throwsAsync(visiting, { message: 'enough' })
    t.deepEqual(log, ['in 0', 'out 0', 'in 1', 'out 1'])
    t.deepEqual(await all(stream), [2, 3, 4])
    await t.throwsAsync(stream.forEach(), { message: /forEach needs a function/ })
  })
})

test('a cancelled forEach takes no further value', async (t) => {
  await pouring(t, 1000, async (stream) => {
    const { cancelledCaught } = await withCancelScope((scope) =>
      stream.forEach((value) => value === 500 && scope.cancel()),
    )
    t.true(cancelledCaught)
    t.deepEqual(await all(stream), upTo(1000).slice(501))
  })
})

test("forEach ends with the generator's error, after its values", async (t) => {
  await t.context.portal.openStream(served.range, [2, 'ran dry'], async (stream) => {
    const seen = []
    const visiting = stream.forEach((value) => seen.push(value))
    await t.throwsAsync(visiting, { instanceOf: RemoteActorError, message: /ran dry/ })
    t.deepEqual(seen, [0, 1])
  })
})

test('forEach leaves no subscriber behind', async (t) => {
  await pouring(t, 5000, (stream) =>
    openNursery((n) => {
      const follow = async (subscription) => {
        n.startSoon(() => stream.forEach(() => {}))
        t.is((await all(subscription)).length, 5000)
      }
      return stream.subscribe(follow, { capacity: 8 })
    }),
  )
})

test('sendAll stops where it is cancelled or refused, and closes its iterator', async (t) => {
  const { portal } = t.context
  await portal.run(served.note, 'open gate')
  await portal.openContext(served.collect, ['open gate'], async (ctx) => {
    let closed = 0
    function* closing(...steps) {
      try {
        for (const step of steps) yield step()
      } finally {
        closed++
      }
    }
    await ctx.openStream(async (stream) => {
      await stream.receive()
      const never = () => t.fail()
      await withCancelScope((scope) =>
        stream.sendAll(
          closing(
            () => 1,
            () => scope.cancel(),
            never,
          ),
        ),
      )
      const refused = stream.sendAll(
        closing(
          () => 2,
          () => never,
          never,
        ),
      )
      await t.throwsAsync(refused, { name: 'SerializationError' })
      await stream.sendAll(Readable.from([3, 4]))
      for (const wrong of ['text', 5, undefined]) {
        await t.throwsAsync(stream.sendAll(wrong), { message: /needs an iterable/ })
      }
    })
    t.is(closed, 2)
    t.deepEqual(await ctx.result(), [1, 2, 3, 4])
  })
})

test('several tasks send on one stream, each in its own order', async (t) => {
  await t.context.portal.openContext(served.mirror, [{ window: 3 }], async (ctx) => {
    const seen = { a: [], b: [], c: [] }
    await ctx.openStream((stream) =>
      openNursery(async (n) => {
        for (const task of 'abc') {
          n.startSoon(async () => {
            for (const index of upTo(100)) await stream.send([task, index])
          })
        }
        for (let left = 300; left > 0; left--) {
          const [task, index] = await stream.receive()
          seen[task].push(index)
        }
      }),
    )
    t.deepEqual(seen, { a: upTo(100), b: upTo(100), c: upTo(100) })
    t.is(await ctx.result(), 300)
  })
})

test('without backpressure a full window is an overrun, but a read value never is', async (t) => {
  const { portal } = t.context
  const strict = { window: 2, backpressure: false }
  await portal.openContext(served.collect, ['strict', strict], async (ctx) => {
    await ctx.openStream(async (stream) => {
      await stream.receive()
      await stream.send(1)
      await stream.send(2)
      await t.throwsAsync(stream.send(3), { instanceOf: StreamOverrun, message: /window is full/ })
    })
    await portal.run(served.note, 'strict')
    t.deepEqual(await ctx.result(), [1, 2])
  })
  await portal.openContext(served.mirror, [], (ctx) =>
    ctx.openStream(
      async (stream) => {
        for (const value of upTo(200))
          t.is(await stream.send(value).then(() => stream.receive()), value)
      },
      { window: 1, backpressure: false },
    ),
  )
})

test('an overrun says so if the peer never opened its stream', async (t) => {
  const sendThree = async (stream) => {
    for (const value of upTo(3)) await stream.send(value)
  }
  const talk = t.context.portal.openContext(served.idle, ['unopened'], (ctx) =>
    ctx.openStream(sendThree, { window: 2, backpressure: false }),
  )
  await t.throwsAsync(talk, { instanceOf: StreamOverrun, message: /never opened its stream/ })
})

test('every subscriber gets every value, and so does the stream itself', async (t) => {
  const seen = []
  await t.context.portal.openStream(served.range, [5000], (stream) =>
    openNursery((n) => {
      for (const _ of upTo(3)) n.startSoon(async () => seen.push(await stream.subscribe(all)))
      n.startSoon(async () => seen.push(await all(stream)))
    }),
  )
  t.deepEqual(
    seen.map((values) => values.join() === upTo(5000).join()),
    [true, true, true, true],
  )
})

test('a slow subscriber is told how many values it missed', async (t) => {
  const ahead = new Event()
  const slow = async (values) => {
    await ahead.wait()
    t.is((await t.throwsAsync(values.receive(), { instanceOf: Lagged })).missed, 6)
    t.deepEqual(await all(values), [6, 7, 8, 9])
  }
  await t.context.portal.openStream(served.range, [10], (stream) =>
    openNursery((n) => {
      n.startSoon(() => stream.subscribe(slow, { capacity: 4 }))
      n.startSoon(() => stream.subscribe(all).then(() => ahead.set()))
    }),
  )
})

test('a stream goes on after the values that its subscribers took', async (t) => {
  await t.context.portal.openStream(served.range, [3], async (stream) => {
    t.is(await stream.subscribe((values) => values.receive()), 0)
    t.deepEqual(await all(stream), [1, 2])
  })
})

test('wrong stream options are refused', async (t) => {
  const open = (options) => t.context.portal.openStream(served.range, [1], all, options)
  await t.throwsAsync(open({ window: 0 }), { instanceOf: RangeError })
  await t.throwsAsync(open({ backpressure: 'no' }), { instanceOf: TypeError })
})

test.serial('a producer that never waits still lets its actor hear a cancel', async (t) => {
  const read = async (stream) => {
    for await (const step of stream) if (step > 1010) return step
  }
  const options = { window: Infinity }
  t.is(await t.context.portal.openStream(served.quickThenSlow, [], read, options), 1011)
  t.is(await t.context.portal.run(served.add, 1, 1), 2)
})

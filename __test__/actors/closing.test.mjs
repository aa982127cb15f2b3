import test from 'ava'
import { ClosedResourceError, Event, Lagged, openNursery, withCancelScope } from 'grain-scheduler'
import { ContextCancelled } from 'grain-scheduler/actors'
import * as careful from './fixtures/careful.mjs'
import * as served from './fixtures/served.mjs'
import { all, shareActor, upTo } from './setting.mjs'

shareActor(test, { modules: careful.modules })

for (const reader of Object.keys(careful.READERS)) {
  test(`a callee that replies by way of ${reader} gets all that was sent before a close`, async (t) => {
    const { portal } = t.context
    // Behind a gate, the close has certainly arrived before the first reply.
    for (const gate of [`${reader} gate`, undefined, undefined]) {
      await portal.openContext(careful.reply, [reader, { gate }], async (ctx) => {
        await ctx.openStream((stream) => stream.sendAll(upTo(100)))
        if (gate) await portal.run(served.note, gate)
        t.deepEqual(
          (await ctx.result()).sort((a, b) => a - b),
          upTo(100),
        )
      })
    }
  })
}

test('several replies to each value, and replies that wait for room, end no loop', async (t) => {
  for (const reader of Object.keys(careful.READERS)) {
    await t.context.portal.openContext(
      careful.reply,
      [reader, { replies: 3, window: 50 }],
      async (ctx) => {
        await ctx.openStream((stream) => stream.sendAll(upTo(50)), { window: 2 })
        t.deepEqual(
          (await ctx.result()).sort((a, b) => a - b),
          upTo(50),
          reader,
        )
      },
    )
  }
})

test('a caller that replies gets all that a callee sent before it returned', async (t) => {
  for (const reader of ['for await', 'forEach', 'receive']) {
    await t.context.portal.openContext(served.flood, [100], (ctx) =>
      ctx.openStream(async (stream) => {
        t.is(await ctx.result(), 'sent')
        const handled = []
        await careful.READERS[reader](stream, (value) =>
          stream.send(value).then(() => handled.push(value)),
        )
        t.deepEqual(handled, upTo(100))
      }),
    )
  }
})

test('an endless answer to one request still ends when its caller leaves', async (t) => {
  await t.context.portal.openContext(careful.feed, [], async (ctx) => {
    await ctx.openStream((stream) => stream.send('news').then(() => stream.receive()))
    await t.throwsAsync(ctx.result(), { instanceOf: ContextCancelled })
  })
})

test("end() ends the peer's loop after the sends that wait, and the answer still comes", async (t) => {
  await t.context.portal.openContext(careful.total, [{ window: 2 }], (ctx) =>
    ctx.openStream(async (stream) => {
      const sends = upTo(10).map((value) => stream.send(value))
      stream.end()
      stream.end()
      await t.throwsAsync(stream.send(1), { instanceOf: ClosedResourceError, message: /end\(\)/ })
      t.deepEqual(await all(stream), [45])
      await Promise.all(sends)
    }),
  )
})

test('end() is not held up by a send that was cancelled', async (t) => {
  await t.context.portal.openContext(careful.total, [{ window: 1 }], (ctx) =>
    ctx.openStream(async (stream) => {
      const sent = stream.send(1)
      await withCancelScope((scope) => {
        const waiting = stream.send(100)
        stream.end()
        scope.cancel()
        return waiting
      })
      await sent
      t.deepEqual(await all(stream), [1])
    }),
  )
})

test('a callee can end its side, and go on reading', async (t) => {
  await t.context.portal.openContext(careful.askThenListen, [], async (ctx) => {
    await ctx.openStream(async (stream) => stream.send(await all(stream)))
    t.deepEqual(await ctx.result(), [1, 2])
  })
})

test('openStream on a context that has ended throws, unless values wait', async (t) => {
  const { portal } = t.context
  await portal.openContext(careful.brief, [], async (ctx) => {
    await ctx.result()
    await t.throwsAsync(ctx.openStream(t.fail), { instanceOf: ContextCancelled, message: /ended/ })
  })
  await portal.openContext(served.idle, ['ended early'], async (ctx) => {
    await ctx.cancel()
    await t.throwsAsync(ctx.openStream(t.fail), { instanceOf: ContextCancelled })
  })
  await portal.openContext(served.flood, [1], async (ctx) => {
    await ctx.result()
    t.deepEqual(await ctx.openStream(all), [0])
  })
})

test('each subscriber has its own capacity, whichever came first', async (t) => {
  for (const capacities of [
    [2, 100],
    [100, 2],
  ]) {
    const ahead = new Event()
    const seen = {}
    const read = (values) => ahead.wait().then(() => all(values))
    await t.context.portal.openStream(served.range, [10], (stream) =>
      openNursery((n) => {
        for (const capacity of capacities) {
          n.startSoon(async () => {
            seen[capacity] = await stream.subscribe(read, { capacity }).catch((error) => error)
          })
        }
        n.startSoon(() => stream.subscribe(all).then(() => ahead.set()))
      }),
    )
    t.deepEqual(seen[100], upTo(10))
    t.true(seen[2] instanceof Lagged)
    t.is(seen[2].missed, 8)
  }
})

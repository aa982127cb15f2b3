// A context whose messages have schemas: both ends' types are inferred, and a wrong one stays home.
//
//   npx tsx examples/actors/typed-messages.mts
import { context, MessageTypeError, openActorNursery } from 'grain-scheduler/actors'
import * as v from 'valibot'

const Order = v.object({
  items: v.array(v.object({ price: v.number(), count: v.pipe(v.number(), v.minValue(1)) })),
})

const till = context(
  async (ctx) => {
    await ctx.started('open')
    let takings = 0
    await ctx.openStream(async (stream) => {
      for await (const { items } of stream) {
        const total = items.reduce((sum, { price, count }) => sum + price * count, 0)
        takings += total
        await stream.send({ total })
      }
    })
    return takings
  },
  {
    schemas: {
      started: v.literal('open'),
      receive: Order,
      send: v.object({ total: v.number() }),
      result: v.number(),
    },
  },
)

await openActorNursery(async (n) => {
  const portal = await n.startActor('shop', { modules: [import.meta.url] })
  await portal.openContext(till, [], async (ctx) => {
    await ctx.openStream(async (stream) => {
      for (const count of [2, 0, 5]) {
        try {
          await stream.send({ items: [{ price: 3, count }] })
          console.log(`total ${(await stream.receive()).total}`)
        } catch (error) {
          if (!(error instanceof MessageTypeError)) throw error
          console.log(`refused at ${error.path.join('.')}`)
        }
      }
    })
    console.log(`takings ${await ctx.result()}`)
  })
  await n.cancel()
})

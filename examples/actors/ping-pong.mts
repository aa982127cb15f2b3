// A context with a first value, a two-way stream and a result.
//
//   npx tsx examples/actors/ping-pong.mts
import { context, openActorNursery, type Context } from 'grain-scheduler/actors'

const pingPong = context(async (ctx: Context<number, string, string>, n: number) => {
  await ctx.started(n + 1)
  await ctx.openStream(async (stream) => {
    for await (const _ of stream) await stream.send('pong')
  })
  return 'done'
})

await openActorNursery(async (n) => {
  const portal = await n.startActor('server', { modules: [import.meta.url] })
  await portal.openContext(pingPong, [10], async (ctx, first) => {
    console.log(first)
    await ctx.openStream(async (stream) => {
      await stream.send('ping')
      console.log(await stream.receive())
    })
    console.log(await ctx.result())
  })
  await portal.cancelActor()
})

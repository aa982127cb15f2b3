// Two streamers feed an aggregator, which drops repeats and feeds the root.
//
//   npx tsx examples/actors/aggregate.mts
import { openNursery, streamFrom } from 'grain-scheduler'
import { openActorCluster, openActorNursery, remote, type Portal } from 'grain-scheduler/actors'

const multiples = remote(async function* (step: number, limit: number) {
  for (let value = step; value <= limit; value += step) yield value
})

// A generator must not yield from inside a nursery, so this stream is made by streamFrom.
const union = remote((steps: number[], limit: number) =>
  streamFrom<number>((emit) =>
    openActorCluster({ modules: [import.meta.url], count: steps.length }, (streamers) => {
      const seen = new Set<number>()
      const forward = (portal: Portal, step: number): Promise<void> =>
        portal.openStream(multiples, [step, limit], async (stream) => {
          for await (const value of stream) {
            if (seen.has(value)) continue
            seen.add(value)
            await emit(value)
          }
        })
      return openNursery((tasks) => {
        for (const [index, portal] of [...streamers.values()].entries()) {
          tasks.startSoon(forward, portal, steps[index]!)
        }
      })
    }),
  ),
)

await openActorNursery(async (n) => {
  const aggregator = await n.startActor('aggregator', { modules: [import.meta.url] })
  await aggregator.openStream(union, [[3, 5], 999], async (stream) => {
    let total = 0
    for await (const value of stream) total += value
    console.log(`the multiples of 3 or 5 below 1000 add up to ${total}`)
  })
  await n.cancel()
})

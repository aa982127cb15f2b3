// A flat cluster: each actor sums its share of a range.
//
//   npx tsx examples/actors/cluster.mts
import { openActorCluster, remote } from 'grain-scheduler/actors'

const sumEvery = remote((first: number, step: number, end: number) => {
  let total = 0
  for (let value = first; value < end; value += step) total += value
  return total
})

await openActorCluster({ modules: [import.meta.url], count: 3 }, async (portals) => {
  const shares = await Promise.all(
    [...portals.values()].map((portal, rank) => portal.run(sumEvery, rank, portals.size, 1e6)),
  )
  console.log(`${[...portals.keys()].join(', ')}: ${shares.reduce((a, b) => a + b)}`)
})

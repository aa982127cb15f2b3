// Two actors stop at a breakpoint, and take turns at the terminal. Then one of them crashes.
// Try `prices`, `next`, `total`, `list` and `continue`, or `help`.
//
//   npx tsx examples/actors/debug.mts
import {
  breakpoint,
  openActorNursery,
  openRootActor,
  remote,
  RemoteActorError,
} from 'grain-scheduler/actors'

const average = remote((prices: number[]): number => {
  let total = 0
  breakpoint()
  for (const price of prices) total += price
  if (prices.length === 0) throw new RangeError('there are no prices')
  return total / prices.length
})

await openRootActor({ debug: true }, () =>
  openActorNursery(async (n) => {
    const north = await n.startActor('north', { modules: [import.meta.url] })
    const south = await n.startActor('south', { modules: [import.meta.url] })
    console.log(await Promise.all([north.run(average, [3, 5]), south.run(average, [10, 20, 60])]))
    try {
      await south.run(average, [])
    } catch (error) {
      if (!(error instanceof RemoteActorError)) throw error
      console.log(error.message)
    }
    await n.cancel()
  }),
)

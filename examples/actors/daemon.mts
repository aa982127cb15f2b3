// An actor that keeps state and serves calls until it is cancelled.
//
//   npx tsx examples/actors/daemon.mts
import { currentActor, openActorNursery, remote } from 'grain-scheduler/actors'

const deposit = remote((amount: number) => {
  const { state } = currentActor<{ balance: number }>()
  return (state.balance += amount)
})

await openActorNursery(async (n) => {
  const bank = await n.startActor('bank', { modules: [import.meta.url], state: { balance: 100 } })
  for (const amount of [10, 20, -5]) console.log(`balance ${await bank.run(deposit, amount)}`)
  await bank.cancelActor()
})

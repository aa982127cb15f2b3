// Runs one function in a process of its own.
//
//   npx tsx examples/actors/one-function.mts
import { currentActor, openActorNursery, remote } from 'grain-scheduler/actors'

const countWords = remote((text: string) => {
  return `${currentActor().name} counted ${text.split(/\s+/).length} words`
})

await openActorNursery(async (n) => {
  const portal = await n.runInActor(countWords, ['no process is left behind'], { name: 'counter' })
  console.log(await portal.result())
})

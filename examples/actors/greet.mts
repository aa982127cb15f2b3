// Two actors find each other by name, and talk without their parent.
//
//   npx tsx examples/actors/greet.mts
import { currentActor, openActorNursery, remote, waitForActor } from 'grain-scheduler/actors'

const hello = remote((visitor: string) => `Hello ${visitor}, this is ${currentActor().name}`)
const visit = remote((other: string) =>
  waitForActor(other, (portal) => portal.run(hello, currentActor().name)),
)

await openActorNursery(async (n) => {
  const east = await n.runInActor(visit, ['west'], { name: 'east' })
  const west = await n.runInActor(visit, ['east'], { name: 'west' })
  console.log(await east.result())
  console.log(await west.result())
})

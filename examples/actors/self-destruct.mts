// A tree of actors in which one leaf fails, and takes all the others down with it.
//
//   npx tsx examples/actors/self-destruct.mts
import { sleepForever } from 'grain-scheduler'
import {
  currentActor,
  getRegistry,
  openActorNursery,
  remote,
  RemoteActorError,
} from 'grain-scheduler/actors'

const leaf = remote(async () => {
  if (currentActor().name !== 'right.b') await sleepForever()
  await getRegistry((registry) => registry.waitFor('left.b'))
  throw new Error('the fuse has burnt down')
})

const branch = remote(() =>
  openActorNursery(async (n) => {
    for (const twig of 'ab')
      await n.runInActor(leaf, [], { name: `${currentActor().name}.${twig}` })
  }),
)

try {
  await openActorNursery(async (n) => {
    for (const name of ['left', 'right']) await n.runInActor(branch, [], { name })
  })
} catch (error) {
  if (!(error instanceof RemoteActorError)) throw error
  console.log(error.message)
}

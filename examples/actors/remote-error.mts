// One actor's error, which nobody awaits, cancels its siblings.
//
//   npx tsx examples/actors/remote-error.mts
import { sleepForever } from 'grain-scheduler'
import {
  context,
  currentActor,
  openActorNursery,
  remote,
  RemoteActorError,
  type Context,
} from 'grain-scheduler/actors'

const work = context(async (ctx: Context<void>) => {
  try {
    await ctx.started()
    await sleepForever()
  } finally {
    console.log(`${currentActor().name} cleaned up`)
  }
})
const parse = remote((digits: string) => BigInt(digits))

try {
  await openActorNursery(async (n) => {
    const sibling = await n.startActor('sibling', { modules: [import.meta.url] })
    await sibling.openContext(work, [], async () => {
      await n.runInActor(parse, ['twelve'], { name: 'parser' })
    })
  })
} catch (error) {
  if (!(error instanceof RemoteActorError)) throw error
  console.log(`${error.actor.name} threw a ${(error.cause as Error).name}`)
}

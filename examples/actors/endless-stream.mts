// Reads an endless stream for a limited time.
//
//   npx tsx examples/actors/endless-stream.mts
import { moveOnAfter, sleep } from 'grain-scheduler'
import { openActorNursery, remote } from 'grain-scheduler/actors'

const ticks = remote(async function* () {
  try {
    for (let tick = 0; ; tick++) {
      yield tick
      await sleep(50)
    }
  } finally {
    console.log('the clock has stopped')
  }
})

await openActorNursery(async (n) => {
  const clock = await n.startActor('clock', { modules: [import.meta.url] })
  await clock.openStream(ticks, [], async (stream) => {
    console.log(`tick ${await stream.receive()}`)
    await moveOnAfter('300ms', async () => {
      for await (const tick of stream) console.log(`tick ${tick}`)
    })
  })
  await n.cancel()
})

// Several local tasks each read all of one stream, which crosses only once.
//
//   npx tsx examples/actors/fan-out.mts
import { openNursery } from 'grain-scheduler'
import { openActorNursery, remote } from 'grain-scheduler/actors'

const readings = remote(async function* () {
  yield* [12, 7, 31, 18]
})

const statistics = { min: Math.min, max: Math.max, sum: (a: number, b: number) => a + b }

await openActorNursery(async (n) => {
  const sensor = await n.startActor('sensor', { modules: [import.meta.url] })
  await sensor.openStream(readings, [], (stream) =>
    openNursery((tasks) => {
      for (const [name, combine] of Object.entries(statistics)) {
        tasks.startSoon(() =>
          stream.subscribe(async (values) => {
            let result = await values.receive()
            for await (const value of values) result = combine(result, value)
            console.log(`${name} ${result}`)
          }),
        )
      }
    }),
  )
  await n.cancel()
})

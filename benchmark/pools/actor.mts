import { openActorNursery } from 'grain-scheduler/actors'
import { ACTOR_OPTIONS } from '../actors/start.mjs'
import { increment, send, sendAll } from '../actors/served.mjs'
import type { Settings, Tick, Use } from './pool.mjs'

/** A stream goes by `sendAll` and `forEach`, unless the settings say `awaitEach`. */
export default function open({ awaitEach }: Settings, use: Use): Promise<void> {
  return openActorNursery(async (n) => {
    const portal = await n.startActor('measured', ACTOR_OPTIONS)
    await use({
      caller: () => (input) => portal.run(increment, input as number),
      stream: (count) =>
        portal.openContext(awaitEach ? send : sendAll, [count], (ctx) =>
          ctx.openStream(async (stream) => {
            let total = 0
            if (awaitEach) for await (const tick of stream) total += (tick as Tick).index
            else await stream.forEach((tick) => (total += (tick as Tick).index))
            return total
          }),
        ),
    })
    await n.cancel()
  })
}

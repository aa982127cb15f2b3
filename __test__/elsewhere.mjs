/** In how many places `everywhere` evaluates its expression. */
export const ELSEWHERE = 5

/** A module whose `report()` prints `expression` as a runner, a thread and each kind of actor see it. */
export const everywhere = (expression, prelude = '') => `
import { Cores, delayed, remote, run, toThread } from 'grain-scheduler'
import { openActorNursery } from 'grain-scheduler/actors'
${prelude}
const look = remote(() => ${expression})
const job = delayed(() => look()).with(Cores(1))
export const report = () => run(() => openActorNursery(async (nursery) => {
  const seen = [await job(), await toThread(look)]
  for (const options of [{}, { spawner: 'thread' }, { resources: Cores(1) }])
    seen.push(await (await nursery.runInActor(look, [], options)).result())
  console.log(seen.join(' '))
}), { local: Cores(1) })`

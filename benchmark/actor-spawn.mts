import { equal } from 'node:assert/strict'
import { once } from 'node:events'
import { openActorNursery } from 'grain-scheduler/actors'
import { increment } from './actors/served.mjs'
import { ACTOR_OPTIONS, askFork, startFork } from './actors/start.mjs'
import { compare, median, type Row, scaled } from './measure.mjs'

const SPAWNS = scaled(41, 3)

async function timeFork(): Promise<number> {
  const start = performance.now()
  const child = startFork()
  equal(await askFork(child, 1), 2)
  const time = performance.now() - start
  child.disconnect()
  await once(child, 'exit')
  return time
}

function timeSpawn(): Promise<number> {
  return openActorNursery(async (n) => {
    const start = performance.now()
    const portal = await n.startActor('spawned', ACTOR_OPTIONS)
    equal(await portal.run(increment, 1), 2)
    const time = performance.now() - start
    await n.cancel()
    return time
  })
}

export default async function benchmarkSpawn(): Promise<Row[]> {
  const samples = { ours: [] as number[], peer: [] as number[] }
  for (let round = 0; round < SPAWNS; round++) {
    samples.peer.push(await timeFork())
    samples.ours.push(await timeSpawn())
  }
  const row = { work: "An actor's spawn to its first answer", unit: 'ms', must: 1 / 1.5, samples }
  const figures = { ours: median(samples.ours), peer: median(samples.peer), peerName: 'fork' }
  return [compare({ ...row, ...figures }, 'lower')]
}

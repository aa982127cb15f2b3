import { type Contender, race, versus } from '../harness/race.mjs'
import type { Stage } from '../harness/stage.mjs'
import { type Row, scaled } from '../measure.mjs'
import { rowsOf } from './self-measured.mjs'

/** These sizes take about as long, so that a slow spell of the machine hits all alike. */
const MESSAGES = { inBulk: 1_000_000, awaiting: 500_000, peer: 100_000 }
const CALLS = 5000

function forks(work: Contender['work'], count: number): [Contender, Contender] {
  const peer = { name: 'child_process IPC', pool: 'forked', work, count }
  return [peer, { ...peer, settings: { serialization: 'advanced' } }]
}

async function stream(stage: Stage): Promise<Row[]> {
  const ours = { name: 'ours', pool: 'actor', work: 'stream' } as const
  const [inBulk, awaiting, json, advanced] = await race(stage, [
    { ...ours, count: scaled(MESSAGES.inBulk, 3) },
    { ...ours, count: scaled(MESSAGES.awaiting, 3), settings: { awaitEach: true } },
    ...forks('stream', scaled(MESSAGES.peer, 3)),
  ])
  const peer = json.median > advanced.median ? json : advanced
  const work = (how: string): string => `Actor stream of small messages, ${how}`
  const target = { unit: 'messages/s', must: 8, aim: 15 }
  return [
    versus(inBulk, peer, { ...target, work: work('sendAll and forEach') }),
    versus(awaiting, peer, { ...target, work: work('send and for await') }),
  ]
}

async function call(stage: Stage): Promise<Row[]> {
  const [ours, json, advanced] = await race(stage, [
    { name: 'ours', pool: 'actor', work: 'roundTrip', count: scaled(CALLS) },
    ...forks('roundTrip', scaled(CALLS)),
  ])
  const row = { work: "An actor call's round trip", unit: 'µs', better: 'lower' } as const
  return [versus(ours, json.median < advanced.median ? json : advanced, { ...row, must: 1 / 3 })]
}

export async function actors(stage: Stage): Promise<Row[]> {
  return [...(await stream(stage)), ...(await call(stage)), ...(await rowsOf('actor-spawn')(stage))]
}

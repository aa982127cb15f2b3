import { equal } from 'node:assert/strict'
import { type ChildProcess, fork, type SerializationType } from 'node:child_process'
import { once } from 'node:events'
import { openActorNursery, type Portal } from 'grain-scheduler/actors'
import { increment, send } from './actors/served.mjs'
import { compare, median, medianRate, medianTime, type Row, scaled } from './measure.mjs'

const MESSAGES = scaled(500_000, 3)
const IPC_MESSAGES = scaled(50_000, 3)
const CALLS = scaled(3000, 3)
const SPAWNS = scaled(15, 3)
const PEER = 'child_process IPC'

const actorOptions = { modules: [new URL('actors/served.mjs', import.meta.url)], execArgv: [] }

interface Message {
  index: number
}

function forkPeer(serialization: SerializationType = 'json'): ChildProcess {
  return fork(new URL('actors/forked.mjs', import.meta.url), { execArgv: [], serialization })
}

async function stop(child: ChildProcess): Promise<void> {
  child.disconnect()
  await once(child, 'exit')
}

function askPeer(child: ChildProcess, value: number): Promise<number> {
  return new Promise((resolve) => child.once('message', resolve).send(value))
}

function streamFromPeer(child: ChildProcess): Promise<number> {
  return new Promise((resolve) => {
    let total = 0
    child.on('message', ({ index }: Message) => {
      total += index
      if (index < IPC_MESSAGES - 1) return
      child.removeAllListeners('message')
      resolve(total)
    })
    child.send({ count: IPC_MESSAGES })
  })
}

function streamFromActor(portal: Portal): Promise<number> {
  return portal.openContext(send, [MESSAGES], (ctx) =>
    ctx.openStream(async (stream) => {
      let total = 0
      for await (const message of stream) total += (message as Message).index
      return total
    }),
  )
}

function streamRate(count: number, run: () => Promise<number>): Promise<number> {
  return medianRate(count, { run, check: (total) => equal(total, (count * (count - 1)) / 2) })
}

/** In microseconds. */
async function roundTrip(call: (value: number) => Promise<number>): Promise<number> {
  const run = async (): Promise<number> => {
    let value = 0
    for (let step = 0; step < CALLS; step++) value = await call(value)
    return value
  }
  return (1000 * (await medianTime({ run, check: (value) => equal(value, CALLS) }))) / CALLS
}

async function timeFork(): Promise<number> {
  const start = performance.now()
  const child = forkPeer()
  equal(await askPeer(child, 1), 2)
  const time = performance.now() - start
  await stop(child)
  return time
}

function timeSpawn(): Promise<number> {
  const start = performance.now()
  return openActorNursery(async (n) => {
    const portal = await n.startActor('spawned', actorOptions)
    equal(await portal.run(increment, 1), 2)
    const time = performance.now() - start
    await n.cancel()
    return time
  })
}

export default async function benchmarkActors(): Promise<Row[]> {
  // The peer goes first, since our first scope slows every promise of the process on Node 20.
  const peer = { rate: 0, trip: Infinity }
  for (const serialization of ['json', 'advanced'] as const) {
    const child = forkPeer(serialization)
    peer.rate = Math.max(peer.rate, await streamRate(IPC_MESSAGES, () => streamFromPeer(child)))
    peer.trip = Math.min(peer.trip, await roundTrip((value) => askPeer(child, value)))
    await stop(child)
  }
  const ours = await openActorNursery(async (n) => {
    const portal = await n.startActor('measured', actorOptions)
    const rate = await streamRate(MESSAGES, () => streamFromActor(portal))
    const trip = await roundTrip((value) => portal.run(increment, value))
    await n.cancel()
    return { rate, trip }
  })
  const forks: number[] = []
  const spawns: number[] = []
  for (let round = 0; round < SPAWNS; round++) {
    forks.push(await timeFork())
    spawns.push(await timeSpawn())
  }

  const stream = { work: 'Actor stream of small messages', unit: 'messages/s', must: 8, aim: 15 }
  const call = { work: "An actor call's round trip", unit: 'µs', must: 1 / 3 }
  const spawn = { work: "An actor's spawn to its first answer", unit: 'ms', must: 1 / 1.5 }
  return [
    compare({ ...stream, ours: ours.rate, peer: peer.rate, peerName: PEER }),
    compare({ ...call, ours: ours.trip, peer: peer.trip, peerName: PEER }, 'lower'),
    compare({ ...spawn, ours: median(spawns), peer: median(forks), peerName: 'fork' }, 'lower'),
  ]
}

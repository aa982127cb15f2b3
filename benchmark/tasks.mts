import { equal } from 'node:assert/strict'
import { EventEmitter, on } from 'node:events'
import * as effection from 'effection'
import { checkpoint, openBroadcast, openMemoryChannel, openNursery } from 'grain-scheduler'
import { compare, figure, medianRate, type Row, scaled } from './measure.mjs'

const TASKS = scaled(100_000, 3)
// Effection slows down as one scope fills, so the smaller number is in its favour.
const EFFECTION_TASKS = scaled(20_000, 3)
const VALUES = scaled(30_000, 3)

/** The rate of `run`, which must add up 0 to `count - 1`, once for each of its `readers`. */
function rateOfSum(count: number, run: () => PromiseLike<number>, readers = 1): Promise<number> {
  const check = (total: number): void => equal(total, (readers * count * (count - 1)) / 2)
  return medianRate(count * readers, { run, check })
}

// In all three, each task suspends once and then adds its number.
async function spawnInNursery(): Promise<number> {
  let total = 0
  const task = async (index: number): Promise<void> => {
    await checkpoint()
    total += index
  }
  await openNursery((n) => {
    for (let index = 0; index < TASKS; index++) n.startSoon(task, index)
  })
  return total
}

async function spawnBare(): Promise<number> {
  let total = 0
  const task = async (index: number): Promise<void> => {
    await Promise.resolve()
    total += index
  }
  await Promise.all(Array.from({ length: TASKS }, (_, index) => task(index)))
  return total
}

function spawnInEffection(): PromiseLike<number> {
  let total = 0
  function* task(index: number): effection.Operation<void> {
    yield* effection.until(Promise.resolve())
    total += index
  }
  return effection.run(function* () {
    const tasks = []
    for (let index = 0; index < EFFECTION_TASKS; index++) {
      tasks.push(yield* effection.spawn(() => task(index)))
    }
    for (const spawned of tasks) yield* spawned
    return total
  })
}

async function addUp(values: AsyncIterable<number>): Promise<number> {
  let total = 0
  for await (const value of values) total += value
  return total
}

async function feed(target: { send(value: number): Promise<void>; close(): void }): Promise<void> {
  for (let value = 0; value < VALUES; value++) await target.send(value)
  target.close()
}

function throughChannel(capacity: number): Promise<number> {
  const [sender, receiver] = openMemoryChannel<number>(capacity)
  return openNursery((n) => {
    n.startSoon(feed, sender)
    return addUp(receiver)
  })
}

async function throughWebStream(highWaterMark: number): Promise<number> {
  const { readable, writable } = new TransformStream<number, number>({}, {}, { highWaterMark })
  const writer = writable.getWriter()
  const target = { send: (value: number) => writer.write(value), close: () => void writer.close() }
  const [total] = await Promise.all([addUp(readable), feed(target)])
  return total
}

function throughBroadcast(subscribers: number): Promise<number> {
  const broadcast = openBroadcast<number>(1024)
  return openNursery(async (n) => {
    const totals = Array.from({ length: subscribers }, () => addUp(broadcast.subscribe()))
    n.startSoon(feed, broadcast)
    return (await Promise.all(totals)).reduce((a, b) => a + b)
  })
}

async function throughEmitter(subscribers: number): Promise<number> {
  const emitter = new EventEmitter().setMaxListeners(0)
  const totals = Array.from({ length: subscribers }, async () => {
    let total = 0
    for await (const [value] of on(emitter, 'value', { close: ['close'] })) total += value as number
    return total
  })
  await feed({
    send: async (value) => void emitter.emit('value', value),
    close: () => emitter.emit('close'),
  })
  return (await Promise.all(totals)).reduce((a, b) => a + b)
}

export default async function benchmarkTasks(): Promise<Row[]> {
  // Peers go first: on Node 20, our first scope turns on hooks that slow every promise.
  const bare = await rateOfSum(TASKS, spawnBare)
  const peer = await rateOfSum(EFFECTION_TASKS, spawnInEffection)
  const webStream = new Map<number, number>()
  for (const capacity of [0, 1024]) {
    webStream.set(capacity, await rateOfSum(VALUES, () => throughWebStream(capacity)))
  }
  const emitter = new Map<number, number>()
  for (const readers of [1, 16]) {
    emitter.set(readers, await rateOfSum(VALUES, () => throughEmitter(readers), readers))
  }

  const ours = await rateOfSum(TASKS, spawnInNursery)
  const spawning = { work: `Spawn and join ${figure(TASKS)} tasks`, unit: 'tasks/s', ours }
  const rows = [
    compare({
      ...spawning,
      peer,
      peerName: `Effection (${figure(EFFECTION_TASKS)} tasks)`,
      must: 30,
    }),
    compare({ ...spawning, peer: bare, peerName: 'Promise.all (the limit)' }),
  ]
  for (const [capacity, peer] of webStream) {
    const ours = await rateOfSum(VALUES, () => throughChannel(capacity))
    const work = `Channel of capacity ${capacity}`
    rows.push(compare({ work, unit: 'values/s', ours, peer, peerName: 'TransformStream' }))
  }
  for (const [readers, peer] of emitter) {
    const ours = await rateOfSum(VALUES, () => throughBroadcast(readers), readers)
    const work = `Broadcast to ${readers} subscriber${readers === 1 ? '' : 's'}`
    rows.push(
      compare({ work, unit: 'deliveries/s', ours, peer, peerName: 'events.on (unbounded)' }),
    )
  }
  return rows
}

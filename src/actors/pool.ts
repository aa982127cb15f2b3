import {
  CapacityLimiter,
  expectFunction,
  openMemoryChannel,
  openNursery,
  Semaphore,
  showValue,
  streamFrom,
} from '../tasks/index.js'
import { parkIfLoading } from '../wire/index.js'
import type { Portal } from './portal.js'
import type { ActorOptions } from './tree/child.js'
import { runActorNursery } from './tree/nursery.js'

/** Which actors a cluster or a pool has. */
export interface ActorClusterOptions extends ActorOptions {
  /** By default one for each core. */
  count?: number | undefined
  /** By default `worker_0`, `worker_1` and so on. */
  names?: readonly string[] | undefined
}

/** Shares calls between actors, each of which runs one at a time. */
export interface ActorPool {
  /** How many actors it has. */
  readonly size: number
  /** Calls `fn(...args)` in the next actor that is free. */
  run<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Promise<Awaited<R>>
  /**
   * The results of `fn` for each input: in order, or with `ordered: false` as they come. Inputs
   * are taken only a little ahead of the loop. Leaving the loop cancels the calls that still run.
   */
  map<Input, R>(
    fn: (input: Input) => R,
    inputs: Iterable<Input> | AsyncIterable<Input>,
    options?: { ordered?: boolean | undefined },
  ): AsyncIterable<Awaited<R>>
}

/** How many inputs `map` takes ahead for each actor, so that one slow call idles no others. */
const AHEAD = 4

function namesFor(options: ActorClusterOptions): readonly string[] {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`The options come first, as in { modules }, but got ${showValue(options)}.`)
  }
  const { availableParallelism } = require('node:os') as typeof import('node:os')
  const { names, count = names?.length ?? availableParallelism() } = options
  if (!Number.isInteger(count) || count < 1) {
    throw new RangeError(`count must be a whole number of at least 1, but got ${showValue(count)}.`)
  }
  if (names === undefined) return Array.from({ length: count }, (_, index) => `worker_${index}`)
  if (Array.isArray(names) && names.length === count && new Set(names).size === count) return names
  throw new RangeError(`names must hold ${count} different names, but got ${showValue(names)}.`)
}

async function runCluster<T>(
  options: ActorClusterOptions,
  body: (portals: Map<string, Portal>) => T | PromiseLike<T>,
): Promise<T> {
  const names = namesFor(options)
  expectFunction(body, 'A cluster or pool of actors')
  return runActorNursery(async (nursery) => {
    const started = new Map<string, Portal>()
    await openNursery((tasks) => {
      for (const name of names) {
        tasks.startSoon(async () => started.set(name, await nursery.startActor(name, options)))
      }
    })
    const value = await body(new Map(names.map((name) => [name, started.get(name)!])))
    await nursery.cancel()
    return value
  }, {})
}

function poolOf(portals: Portal[]): ActorPool {
  const size = portals.length
  const limiter = new CapacityLimiter(size)

  const run = <A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Promise<Awaited<R>> =>
    limiter.run<Awaited<R>>(async (): Promise<Awaited<R>> => {
      const portal = portals.shift()!
      try {
        return await portal.run(fn, ...args)
      } finally {
        portals.push(portal)
      }
    })

  const map: ActorPool['map'] = (fn, inputs, { ordered = true } = {}) => {
    type Result = Awaited<ReturnType<typeof fn>>
    return streamFrom<Result>((emit) =>
      openNursery(async (outer) => {
        const room = new Semaphore(size * AHEAD)
        const [sender, finished] = openMemoryChannel<readonly [number, Result]>(Infinity)
        outer.startSoon(async function feed() {
          await openNursery(async (calls) => {
            let count = 0
            for await (const input of inputs) {
              await room.acquire()
              const index = count++
              calls.startSoon(async () => sender.send([index, await run(fn, input)]))
            }
          })
          sender.close()
        })
        const early = new Map<number, Result>()
        let next = 0
        for await (const [index, result] of finished) {
          for (early.set(ordered ? index : next, result); early.has(next); early.delete(next++)) {
            await emit(early.get(next) as Result)
            room.release()
          }
        }
      }),
    )
  }
  return { size, run, map }
}

/** Starts a flat group of actors, runs `body` with their portals by name, and cancels them. */
export function openActorCluster<T>(
  options: ActorClusterOptions,
  body: (portals: Map<string, Portal>) => T | PromiseLike<T>,
): Promise<T> {
  return parkIfLoading() ?? runCluster(options, body)
}

/** Starts a group of actors, runs `body` with a pool over them, and cancels them. */
export function openActorPool<T>(
  options: ActorClusterOptions,
  body: (pool: ActorPool) => T | PromiseLike<T>,
): Promise<T> {
  const start = async (): Promise<T> => {
    namesFor(options)
    expectFunction(body, 'openActorPool')
    return runCluster(options, (portals) => body(poolOf([...portals.values()])))
  }
  return parkIfLoading() ?? start()
}

import type * as LazyMap from '../jobs/delayed/lazy-map.js'
import {
  CapacityLimiter,
  CapturedContext,
  currentFrame,
  expectFunction,
  openNursery,
  type OptionNames,
  runInFrame,
  showValue,
  warnOfUnknownOptions,
} from '../tasks/index.js'
import { parkIfLoading } from '../wire/index.js'
import { type Payloads, payloadsOf } from './codec.js'
import { copyArguments } from './copy.js'
import { expectActor } from './current.js'
import type { Portal } from './portal.js'
import { runActorNursery } from './tree/nursery.js'
import { ACTOR_OPTIONS, type ActorOptions, copyOptions } from './tree/options.js'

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
  /** Calls `fn(...args)` in the next actor that is free. The arguments are copied at once. */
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

const CLUSTER_OPTIONS: OptionNames<ActorClusterOptions> = {
  count: true,
  names: true,
  ...ACTOR_OPTIONS,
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
  if (Array.isArray(names) && names.length === count && new Set(names).size === count)
    return [...names]
  throw new RangeError(`names must hold ${count} different names, but got ${showValue(names)}.`)
}

async function runCluster<T>(
  caller: string,
  given: ActorClusterOptions,
  body: (portals: Map<string, Portal>) => T | PromiseLike<T>,
): Promise<T> {
  const names = namesFor(given)
  expectFunction(body, caller)
  warnOfUnknownOptions(given, CLUSTER_OPTIONS, caller)
  const forActors = Object.entries(given).filter(([name]) => Object.hasOwn(ACTOR_OPTIONS, name))
  const options = copyOptions<ActorOptions>(Object.fromEntries(forActors))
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

/** Each loop over the result runs `source` in its own scope, but with the stores of this call. */
function withCallersStores<T>(source: AsyncIterable<T>): AsyncIterable<T> {
  const context = new CapturedContext()
  return {
    [Symbol.asyncIterator]() {
      const frame = currentFrame()
      return context.run(() => runInFrame(frame, () => source[Symbol.asyncIterator]()))
    },
  }
}

function poolOf(portals: Portal[], payloads: Payloads): ActorPool {
  const size = portals.length
  const limiter = new CapacityLimiter(size)

  async function run<A extends unknown[], R>(
    fn: (...args: A) => R,
    ...args: A
  ): Promise<Awaited<R>> {
    expectFunction(fn, 'pool.run')
    if (limiter.availableTokens > 0) limiter.acquireNowait()
    else {
      args = copyArguments(payloads, args) as unknown as A
      await limiter.acquire()
    }
    const portal = portals.shift()!
    try {
      return await portal.run(fn, ...args)
    } finally {
      portals.push(portal)
      limiter.release()
    }
  }

  const map: ActorPool['map'] = (fn, inputs, options = {}) => {
    warnOfUnknownOptions(options, { ordered: true }, 'pool.map')
    const { ordered = true } = options
    const { mapTasks } = require('../jobs/delayed/lazy-map.js') as typeof LazyMap
    const terms = { window: size * AHEAD, ordered: Boolean(ordered) }
    return withCallersStores(mapTasks((input) => run(fn, input), inputs, terms))
  }
  return { size, run, map }
}

/** Starts a flat group of actors, runs `body` with their portals by name, and cancels them. */
export function openActorCluster<T>(
  options: ActorClusterOptions,
  body: (portals: Map<string, Portal>) => T | PromiseLike<T>,
): Promise<T> {
  return parkIfLoading() ?? runCluster('openActorCluster', options, body)
}

/** Starts a group of actors, runs `body` with a pool over them, and cancels them. */
export function openActorPool<T>(
  options: ActorClusterOptions,
  body: (pool: ActorPool) => T | PromiseLike<T>,
): Promise<T> {
  const start = async (): Promise<T> => {
    namesFor(options)
    expectFunction(body, 'openActorPool')
    const { codec } = options
    return runCluster('openActorPool', options, (portals) => {
      const payloads = payloadsOf(codec, expectActor('openActorPool').payloads)
      return body(poolOf([...portals.values()], payloads))
    })
  }
  return parkIfLoading() ?? start()
}

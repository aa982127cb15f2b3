import type { Resource } from '../../jobs/resources/resource.js'
import { type Duration, type OptionNames, showValue } from '../../tasks/index.js'
import { type Codec, STANDARD } from '../codec.js'
import { Copy } from '../copy.js'
import type { Modules } from '../exposure.js'
import type { SpawnerOption } from './spawners.js'

/** How actors are started and stopped. A nursery's options are the defaults of its actors. */
export interface SpawnOptions {
  /** By default `'process'`. */
  spawner?: SpawnerOption | undefined
  /** How long a cancelled actor may clean up before it is killed. By default `GRAIN_GRACE`, or 5 s. */
  grace?: Duration | undefined
  /** The codec of calls to the actor and by it. By default the parent's. */
  codec?: Codec | undefined
  /** Node's flags for the actor's process. By default this one's, less the inspector's. */
  execArgv?: readonly string[] | undefined
}

/** How one actor is set up. */
export interface ActorOptions extends SpawnOptions {
  /** The modules whose functions it serves. */
  modules?: Modules | undefined
  /** What its `currentActor().state` starts as. It gets a copy. */
  state?: object | undefined
  /** Starts it on a worker that has these, which it holds for its life. Only inside `run`. */
  resources?: Resource | undefined
}

export const SPAWN_OPTIONS: OptionNames<SpawnOptions> = {
  spawner: true,
  grace: true,
  codec: true,
  execArgv: true,
}

export const ACTOR_OPTIONS: OptionNames<ActorOptions> = {
  modules: true,
  state: true,
  resources: true,
  ...SPAWN_OPTIONS,
}

export function copyState(state: unknown = {}): Copy {
  if (state instanceof Copy) return state
  if (typeof state === 'object' && state !== null) return new Copy(STANDARD, state, 'state')
  throw new TypeError(`An actor's state must be an object, but got ${showValue(state)}.`)
}

/** The options as they are now, for an actor that starts later. Those that are unset are left out. */
export function copyOptions<Options extends SpawnOptions>(options: Options): Options {
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  const copies = given.map(([name, value]: [string, unknown]) => {
    if (name === 'state') return [name, copyState(value)]
    return [name, Array.isArray(value) ? [...value] : value]
  })
  return Object.fromEntries(copies) as Options
}

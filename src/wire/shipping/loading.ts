import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

import { createAmbient, detached } from '../../tasks/index.js'
import { hurryImports } from '../code/loader-reads.js'
import { withImports } from '../code/sources.js'
import { processWide } from '../process-wide.js'
import { framesBelow, isTopLevel, urlOf } from './call-site.js'
import { definitionsIn, modules, recordOf } from './modules.js'

/** How far a module got. */
export interface Evaluation {
  /** Its namespace, or its `module.exports`. Undefined if it stopped at a top-level `await run`. */
  readonly exports?: unknown
  /** The URL of the module whose `run` it stopped at. */
  readonly parkedIn?: string
}

interface Load {
  readonly url: string
  /** Tells it that this module's top level has parked. */
  onPark(parkedIn: string): void
}

// Whether a module waits for another's parked `run` cannot be seen: it is taken to after this long.
const PATIENCE_MS = 2000

const state = processWide('loading.v1', () => ({
  // Not an environment variable, which subprocesses would inherit.
  current: createAmbient<Load>(),
  helper: false,
  pending: new Set<Load>(),
  parked: new Set<string>(),
  evaluations: new Map<string, Promise<Evaluation>>(),
}))

/**
 * False where a module is loaded only for its functions: in a runner, an actor or a thread. Such a
 * module runs its top level again, so put what should happen once behind this.
 *
 * @example
 * if (isMain()) console.log('starting')
 */
export function isMain(): boolean {
  return !state.helper && state.current.get() === undefined
}

/** Declares that this process or thread exists only to run another's functions. */
export function becomeHelper(): void {
  state.helper = true
}

/**
 * To be called first, and synchronously, by whatever starts work elsewhere. While a module is being
 * loaded for its functions it gives a promise that never settles, which the caller must return.
 */
export function parkIfLoading(): Promise<never> | undefined {
  const top = framesBelow(parkIfLoading).find(isTopLevel)
  const url = top && urlOf(top)
  if (url) recordOf(url, url !== top.getFileName()).begun = true
  const load = state.current.get()
  if (!load) return undefined
  // With no top level in sight, it is the loaded module's own unless that has yet to start.
  const parkedIn =
    url ?? (definitionsIn(load.url).length > 0 ? load.url : 'a module that it imports')
  state.parked.add(parkedIn)
  for (const other of state.pending) {
    if (other === load || other.url === parkedIn || imports(other.url, parkedIn))
      other.onPark(parkedIn)
  }
  return new Promise(() => {})
}

function imports(importer: string, url: string): boolean {
  const wanted = modules.get(url)?.file
  return withImports([fileURLToPath(importer)]).some(({ file }) => file === wanted)
}

/** Runs a module's top level, once, until it has finished or parked. */
export function evaluate(url: string, commonjs: boolean): Promise<Evaluation> {
  let evaluation = state.evaluations.get(url)
  if (!evaluation) state.evaluations.set(url, (evaluation = detached(() => start(url, commonjs))))
  return evaluation
}

function start(url: string, commonjs: boolean): Promise<Evaluation> {
  const timers: NodeJS.Timeout[] = []
  // A program of the user's own keeps its `fs` as it is.
  const stopHurrying = state.helper && !commonjs && state.pending.size === 0 && hurryImports()
  let load: Load
  return new Promise<Evaluation>((resolve, reject) => {
    load = {
      url,
      onPark(parkedIn) {
        // Even its own park waits a turn, since code that does not await it goes on.
        if (parkedIn === url) setImmediate(resolve, { parkedIn })
        else timers.push(setTimeout(resolve, PATIENCE_MS, { parkedIn }))
      },
    }
    state.pending.add(load)
    const known = modules.get(url)
    if (known?.begun) load.onPark(url)
    // The program may be inside this very module's top-level await.
    else if (known && !state.helper) timers.push(setTimeout(resolve, PATIENCE_MS, {}))
    for (const parkedIn of state.parked) if (imports(url, parkedIn)) load.onPark(parkedIn)
    state.current
      .run(load, async () => ({ exports: commonjs ? requireUrl(url) : await import(url) }))
      .then(resolve, reject)
  }).finally(() => {
    if (stopHurrying) stopHurrying()
    state.pending.delete(load)
    for (const timer of timers) clearTimeout(timer)
  })
}

function requireUrl(url: string): unknown {
  return createRequire(url)(fileURLToPath(url))
}

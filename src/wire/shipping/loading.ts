import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

import { createAmbient, detached } from '../../tasks/index.js'
import { withImports } from '../code/sources.js'
import { isServedCompiled, requireCompiled } from '../jest/compiled-modules.js'
import { processWide } from '../process-wide.js'
import type * as Study from '../excerpt/study.js'
import {
  APART,
  type Frame,
  framesBelow,
  isTopLevel,
  sitesOf,
  urlOf,
  wasRequired,
} from './call-site.js'
import { noteLaunch } from './launches.js'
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

const state = processWide('loading.v2', () => ({
  // Not an environment variable, which subprocesses would inherit.
  current: createAmbient<Load>(),
  helper: false,
  pending: new Set<Load>(),
  /** The modules that have parked, each with what lets it go on for an importer, if anything can. */
  parked: new Map<string, (() => void) | undefined>(),
  evaluations: new Map<string, Promise<Evaluation>>(),
}))

/**
 * False where a module is loaded only for its functions: in a runner, an actor or a thread. There,
 * every module but the program's entry file runs its whole top level again, so in those put what
 * should happen once behind this.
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

export function isHelper(): boolean {
  return state.helper
}

/** Whether the running code was started by a top level that is being loaded for its functions. */
export function isPartOfLoad(): boolean {
  return state.current.get() !== undefined
}

/**
 * To be called first, and synchronously, by whatever starts work elsewhere. While a module is being
 * loaded for its functions it gives a promise that never settles, which the caller must return.
 *
 * @param standIn Makes what the promise gives after all, where a top level awaits it and another
 *   module is waiting to import that one.
 */
export function parkIfLoading<T = never>(standIn?: () => T): Promise<T> | undefined {
  const frames = framesBelow(parkIfLoading)
  const top = frames.find(isTopLevel)
  const url = top && urlOf(top)
  if (url) recordOf(url, wasRequired(top)).begun = true
  const load = state.current.get()
  if (!load && !state.helper) noteLaunch(frames)
  if (!load) return undefined
  // With no top level in sight, it is the loaded module's own unless that has yet to start.
  const parkedIn =
    url ?? (definitionsIn(load.url).length > 0 ? load.url : 'a module that it imports')
  const waiting = [...state.pending].filter(
    (other) => other === load || other.url === parkedIn || imports(other.url, parkedIn),
  )
  return new Promise((resolve) => {
    const release = standIn && top && isAwaitedAt(top) ? () => resolve(standIn()) : undefined
    if (release && waiting.some((other) => other.url !== parkedIn)) return release()
    state.parked.set(parkedIn, release)
    for (const other of waiting) other.onPark(parkedIn)
  })
}

function isAwaitedAt(frame: Frame): boolean {
  if (frame.isAsync()) return true
  const [site] = sitesOf([frame])
  const { isAwaitedCall } = require('../excerpt/study.js') as typeof Study
  return site !== undefined && isAwaitedCall(site)
}

function imports(importer: string, url: string): boolean {
  const wanted = modules.get(url)?.file
  return withImports([fileURLToPath(importer)]).some(({ file }) => file === wanted)
}

interface HowToEvaluate {
  /** Names an instance of the module apart from the one that other modules import. */
  readonly apart?: string | undefined
  /** Runs after the top level, as part of the load. */
  readonly finish?: () => Promise<void>
}

/** Whether the instance of a module that others import has been started. */
export function wasEvaluated(url: string): boolean {
  return state.evaluations.has(url) || modules.has(url)
}

/** Runs a module's top level, once, until it has finished or parked. */
export function evaluate(
  url: string,
  commonjs: boolean,
  how: HowToEvaluate = {},
): Promise<Evaluation> {
  const instance = how.apart ? `${url}${url.includes('?') ? '&' : '?'}${APART}=${how.apart}` : url
  let evaluation = state.evaluations.get(instance)
  if (!evaluation) {
    const run = async (): Promise<Evaluation> => {
      const exports: unknown = commonjs ? requireUrl(url, instance !== url) : await import(instance)
      await how.finish?.()
      return { exports }
    }
    state.evaluations.set(
      instance,
      (evaluation = detached(() => start(url, instance !== url, run))),
    )
  }
  return evaluation
}

function start(url: string, isApart: boolean, run: () => Promise<Evaluation>): Promise<Evaluation> {
  const timers: NodeJS.Timeout[] = []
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
    const known = isApart ? undefined : modules.get(url)
    if (known?.begun) load.onPark(url)
    // The program may be inside this very module's top-level await.
    else if (known && !state.helper) timers.push(setTimeout(resolve, PATIENCE_MS, {}))
    for (const [parkedIn, release] of state.parked) {
      if ((isApart && parkedIn === url) || !imports(url, parkedIn)) continue
      if (!release || parkedIn === url) load.onPark(parkedIn)
      else if (state.parked.delete(parkedIn)) release()
    }
    state.current.run(load, run).then(resolve, reject)
  }).finally(() => {
    state.pending.delete(load)
    for (const timer of timers) clearTimeout(timer)
  })
}

function requireUrl(url: string, isApart: boolean): unknown {
  const [requireThere, file] = [createRequire(url), fileURLToPath(url)]
  if (isServedCompiled(file)) return requireCompiled(file)
  if (!isApart) return requireThere(file)
  const { cache } = requireThere
  const shared = cache[file]
  delete cache[file]
  try {
    return requireThere(file)
  } finally {
    if (shared) cache[file] = shared
    else delete cache[file]
  }
}

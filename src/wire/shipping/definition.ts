import { contentHash } from '../code/content-hash.js'
import { isOverlaid } from '../code/overlay.js'
import { includeInSnapshots } from '../code/snapshot.js'
import { pinnedSource, readDisk, withImports } from '../code/sources.js'
import { processWide } from '../process-wide.js'
import {
  type Frame,
  framesBelow,
  isCallers,
  isTopLevel,
  placeOf,
  positionOf,
  urlOf,
} from './call-site.js'
import { isMain } from './loading.js'
import { type Callable, type Definition, type ModuleRecord, recordOf } from './modules.js'

const DEFINITION = Symbol.for('grain-scheduler.definition.v1')
const byBareFunction = processWide('bare-functions.v1', () => new WeakMap<Callable, Definition>())

export interface DefineOptions {
  readonly name?: string | undefined
  readonly kind: string
}

class Defined implements Definition {
  module: string | undefined
  key = ''
  obstacle: Definition['obstacle']
  readonly #frames: readonly Frame[]

  constructor(
    readonly fn: Callable,
    readonly name: string,
    readonly kind: string,
    frames: readonly Frame[],
  ) {
    this.#frames = frames
  }

  place(): string {
    const frame = this.#frames.find(isCallers)
    return frame ? placeOf(frame) : 'an unknown place'
  }

  callers(): string[] {
    const depth = this.#frames.findIndex(isTopLevel)
    const frames = depth < 0 ? this.#frames : this.#frames.slice(0, depth + 1)
    return frames.filter(isCallers).map(placeOf)
  }

  keptHere(obstacle: Definition['obstacle']): this {
    this.obstacle = obstacle
    return this
  }
}

/**
 * Notes where `fn` is being defined. It never fails for a function that cannot be sent, since that
 * may still run here; `referenceTo` does. Any frames of this package may lie above the user's.
 */
export function defineFunction(fn: Callable, { name, kind }: DefineOptions): Definition {
  if (typeof fn !== 'function')
    throw new TypeError(`${kind} needs a function, but got ${typeof fn}.`)
  if (name !== undefined && (typeof name !== 'string' || name === '')) {
    throw new TypeError(`The name given to ${kind} must be a string that is not empty.`)
  }
  const frames = framesBelow(defineFunction)
  const definition = new Defined(fn, name ?? fn.name, kind, frames)

  const depth = frames.findIndex(isTopLevel)
  const top = frames[depth]
  // Past an await, the order of definitions could differ from one process to the next.
  if (!top || top.isAsync()) return definition.keptHere('nested')
  const url = urlOf(top)
  if (!url) return definition.keptHere('fileless')
  const record = recordOf(url, url !== top.getFileName())
  if (record.begun) return definition.keptHere(frames.find(isCallers) === top ? 'late' : 'nested')

  if (record.definitions.size === 0) noteSources(record)
  definition.module = url
  definition.key = keyFor(record, frames.slice(0, depth + 1), fn)
  record.definitions.set(definition.key, definition)
  if (!byBareFunction.has(fn)) byBareFunction.set(fn, definition)
  return definition
}

/**
 * The position of every call from the top level down, the function's text, and a repeat count. A
 * definition that only one side makes thus never shifts the others.
 */
function keyFor(record: ModuleRecord, frames: readonly Frame[], fn: Callable): string {
  const site = `${frames.filter(isCallers).map(positionOf).join('<')}/${textHash(fn)}`
  const repeat = record.repeats.get(site) ?? 0
  record.repeats.set(site, repeat + 1)
  return `${site}/${repeat}`
}

export function textHash(fn: Callable): string {
  return contentHash(Function.prototype.toString.call(fn)).slice(0, 12)
}

/** Reads a module's files right after Node has, before anyone can edit them. */
function noteSources(record: ModuleRecord): void {
  const { file } = record
  includeInSnapshots(file)
  const earlier = pinnedSource(file)
  if (earlier && !isMain()) return
  record.stale =
    earlier !== undefined && !isOverlaid(file) && !readDisk(file)?.equals(earlier.content)
  withImports([file])
}

/** Makes `definitionOf(wrapper)` give `definition`. */
export function attachDefinition<F extends Callable>(wrapper: F, definition: Definition): F {
  return Object.defineProperty(wrapper, DEFINITION, { value: definition })
}

/** The definition behind a wrapper, or of a bare function that a module's top level has wrapped. */
export function definitionOf(fn: unknown): Definition | undefined {
  if (typeof fn !== 'function') return undefined
  return (fn as { [DEFINITION]?: Definition })[DEFINITION] ?? byBareFunction.get(fn as Callable)
}

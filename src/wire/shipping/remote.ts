import { type OptionNames, warnOfUnknownOptions } from '../../tasks/index.js'
import { attachDefinition, defineFunction } from './definition.js'
import type { Callable } from './modules.js'

declare const REMOTE: unique symbol

/** A function that other actors and threads can run. Called directly, it runs here. */
export type Remote<F extends Callable> = F & { readonly [REMOTE]: true }

/** Options of {@link remote}. */
export interface RemoteOptions {
  /** The name in messages, and by which another program can call it. */
  name?: string
}

const OPTIONS: OptionNames<RemoteOptions> = { name: true }

/**
 * Marks a function or an async generator as one that another actor or thread can run. Call it at
 * the top level of a module: the other side finds the function by importing that module.
 *
 * @example
 * const checksum = remote((bytes: Uint8Array) => bytes.reduce((sum, byte) => sum + byte, 0))
 * await toThread(checksum, bytes)
 */
export function remote<F extends Callable>(fn: F, options: RemoteOptions = {}): Remote<F> {
  warnOfUnknownOptions(options, OPTIONS, 'remote')
  const definition = defineFunction(fn, { name: options.name, kind: 'remote' })
  function wrapper(this: unknown, ...args: never[]): unknown {
    return fn.apply(this, args)
  }
  Object.defineProperty(wrapper, 'name', { value: definition.name })
  return attachDefinition(wrapper, definition) as Remote<F>
}

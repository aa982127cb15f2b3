// Runs the modules that Jest has compiled, in a process or thread that has no Jest.
import { createRequire } from 'node:module'

import { processWide } from '../process-wide.js'
import { compileAs, moduleAt } from '../startup/commonjs.js'
import type * as Compiling from './compile.js'
import { isUnderJest } from './sandbox.js'

/** One of the user's files as CommonJS. */
export interface CompiledModule {
  readonly file: string
  readonly code: string
  /** The file that Jest finds for each specifier, by its `moduleNameMapper` too. */
  readonly resolved: readonly (readonly [specifier: string, file: string])[]
}

const served = processWide('compiled-modules.v1', () => new Map<string, CompiledModule>())

/** What another process needs beside the files to load this module. Empty, unless Jest is involved. */
export function compiledModulesFor(file: string): CompiledModule[] {
  if (served.has(file)) return [...served.values()]
  return isUnderJest() ? (require('./compile.js') as typeof Compiling).compiledByJest(file) : []
}

export function serveCompiled(modules: readonly CompiledModule[]): void {
  if (modules.length === 0 || isUnderJest()) return
  // The code holds its source map, by which the stacks of errors name the lines as written.
  process.setSourceMapsEnabled(true)
  for (const module of modules) if (!served.has(module.file)) served.set(module.file, module)
}

export function isServedCompiled(file: string): boolean {
  return served.has(file)
}

/** As `require`, for a file that `isServedCompiled`. */
export function requireCompiled(file: string): unknown {
  const { cache, resolve } = createRequire(file)
  if (cache[file]) return cache[file].exports
  const { code, resolved } = served.get(file)!
  const targets = new Map(resolved)
  const module = (cache[file] = moduleAt(file))
  const plain = module.require.bind(module)
  module.require = (specifier: string): unknown => {
    const target = targets.get(specifier) ?? resolve(specifier)
    return served.has(target) ? requireCompiled(target) : plain(target)
  }
  try {
    compileAs(module, code)
  } catch (error) {
    delete cache[file]
    throw error
  }
  module.loaded = true
  return module.exports
}

import { syncBuiltinESMExports } from 'node:module'
import { fileURLToPath } from 'node:url'

import type { Source } from './sources.js'

type Read = (path: unknown, options?: unknown) => unknown

type FileSystem = { readFileSync: Read; promises: { readFile: Read } }

// Jobs share `fs` with the loaders, so files that may also be data, such as JSON, are left alone.
const TYPESCRIPT = /\.[cm]?tsx?$/

/** Serves TypeScript loaders that read a file themselves, instead of asking the next hook for it. */
export function serveToLoaders(served: ReadonlyMap<string, Source>): void {
  const fs = require('node:fs') as FileSystem
  const { readFileSync } = fs
  const { readFile } = fs.promises
  function textOf(path: unknown, options: unknown): string | undefined {
    const file = path instanceof URL && path.protocol === 'file:' ? fileURLToPath(path) : path
    const isSource = options === 'utf8' && typeof file === 'string' && TYPESCRIPT.test(file)
    return isSource ? served.get(file)?.content.toString() : undefined
  }
  fs.readFileSync = (path, options) => textOf(path, options) ?? readFileSync(path, options)
  fs.promises.readFile = async (path, options) => textOf(path, options) ?? readFile(path, options)
  syncBuiltinESMExports()
}

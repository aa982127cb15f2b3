import { syncBuiltinESMExports } from 'node:module'
import { fileURLToPath } from 'node:url'

import { isLibraryFile } from './ownership.js'
import { pinnedSource, readDisk, type Source } from './sources.js'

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

/**
 * Before Node 24, `import` reads each file in four trips to the thread pool. Until the function
 * that this gives is called, it gets the modules that have just been checked, and ours, at once.
 */
export function hurryImports(): () => void {
  if (Number.parseInt(process.versions.node) >= 24) return () => {}
  const { promises } = require('node:fs') as FileSystem
  const { readFile } = promises
  let isOn = true
  const hurried: Read = (path, options) => {
    const isImport = isOn && options === undefined && path instanceof URL
    if (!isImport || !path.href.startsWith('file:///') || !path.pathname.endsWith('js')) {
      return readFile(path, options)
    }
    const file = fileURLToPath(path)
    const content = (isLibraryFile(file) || pinnedSource(file)) && readDisk(file)
    return content ? Promise.resolve(content) : readFile(path)
  }
  promises.readFile = hurried
  return () => {
    isOn = false
    if (promises.readFile === hurried) promises.readFile = readFile
  }
}

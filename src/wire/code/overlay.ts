import { existsSync } from 'node:fs'
import { createRequire, register } from 'node:module'
import { pathToFileURL } from 'node:url'

import { ShippingError } from '../errors.js'
import { processWide } from '../process-wide.js'
import { serveToLoaders } from './loader-reads.js'
import { fallbackImporters, formatOf } from './overlay-hooks.js'
import { readDisk, type Source } from './sources.js'

/** The parts of Node's CommonJS loader that loaders have always replaced. */
interface CommonJsLoader {
  _resolveFilename(request: string, parent?: { filename?: string }, ...rest: unknown[]): string
  prototype: { load(file: string): void }
}

const served = processWide('overlay.v1', () => new Map<string, Source>())

export function isOverlaid(file: string): boolean {
  return served.has(file)
}

/**
 * From now on these files load with the given contents, whatever the disk holds. They keep their
 * paths, so packages and data files are found as before, and nothing is written anywhere.
 */
export function overlay(sources: readonly Source[]): void {
  const added = sources.filter(({ file }) => !served.has(file))
  if (added.length === 0) return
  if (served.size === 0) {
    serveToRequire()
    serveToLoaders(served)
  }
  for (const source of added) served.set(source.file, source)
  register('./overlay-hooks.js', pathToFileURL(__filename), { data: added })
}

function serveToRequire(): void {
  const loader = require('node:module') as CommonJsLoader
  // oxlint-disable-next-line typescript/unbound-method -- each is called with its receiver
  const [resolveFilename, load] = [loader._resolveFilename, loader.prototype.load]

  loader._resolveFilename = function (request, parent, ...rest) {
    const importer = served.get(parent?.filename ?? '')
    const target =
      importer?.imports?.find(({ specifier }) => specifier === request)?.file ?? request
    if (served.has(target) && !existsSync(target)) return target
    try {
      return resolveFilename.call(this, request, parent, ...rest)
    } catch (error) {
      if (!importer || /^[./]/.test(request)) throw error
      for (const file of fallbackImporters()) {
        try {
          return createRequire(file).resolve(request)
        } catch {
          // The first error is the one that names the real importer.
        }
      }
      throw error
    }
  }

  loader.prototype.load = function (file) {
    const source = served.get(file)
    if (source) refuseIfOutOfReach(source)
    if (!source || !differsOnDisk(source)) return load.call(this, file)
    readingAs(source, () => load.call(this, file))
  }
}

function differsOnDisk({ file, content }: Source): boolean {
  return !readDisk(file)?.equals(content)
}

/** Node loads the imports of a required ES module past every hook. */
function refuseIfOutOfReach(required: Source): void {
  if (!/\.m?js$/.test(required.file) || formatOf(required) !== 'module') return
  const reached = new Set([required])
  for (const source of reached) {
    if (source !== required && differsOnDisk(source)) {
      throw new ShippingError(
        `${source.file} has changed since the program started, and its snapshot cannot be used ` +
          `because ${required.file} is an ES module loaded with require. Restore the file, or start the program again.`,
      )
    }
    for (const { file, by } of source.imports ?? []) {
      if (by === 'statement' && served.has(file)) reached.add(served.get(file)!)
    }
  }
}

/** Node and the TypeScript loaders all read a required file with `fs.readFileSync`. */
function readingAs({ file, content }: Source, load: () => void): void {
  const fs = require('node:fs') as { readFileSync: (path: unknown, options?: unknown) => unknown }
  const { readFileSync } = fs
  let read = false
  fs.readFileSync = (path, options) => {
    if (path !== file) return readFileSync(path, options)
    read = true
    fs.readFileSync = readFileSync
    return options ? content.toString() : content
  }
  try {
    load()
  } finally {
    if (!read) fs.readFileSync = readFileSync
  }
  if (!read)
    throw new ShippingError(`${file} has changed, and this loader cannot use the snapshot of it.`)
}

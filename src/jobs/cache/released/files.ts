// The files whose contents are in a key of the first scheme, in that key's order. Stored keys
// depend on every choice made here, the mistakes included, so none of it may change.
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, join, resolve, sep } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { isUserFile } from '../../../wire/code/ownership.js'
import { pinnedSource, readDisk } from '../../../wire/code/sources.js'

export type Contents = ReadonlyMap<string, Buffer>

const IMPORT = /(?:(require|\bimport)\s*\(\s*|\b(?:from|import)\s*)(['"`])([^'"`\n]{1,500})\2/g
const SCRIPT = /\.[cm]?[jt]sx?$|(^|[\\/])[^.\\/]+$/
const EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.json']

/**
 * The scheme also counted what a CommonJS module had required by the time of its first definition.
 * That moment has passed, so there is one list for each thing that it may have seen.
 */
export function releasedFiles(module: string): Contents[] {
  const named = new Map<string, string[]>()
  const guesses: ((file: string) => string[])[] = [
    (file) =>
      (pinnedSource(file)?.imports ?? []).flatMap((one) =>
        one.specifier === one.file ? one.file : [],
      ),
    (file) => createRequire(file).cache[file]?.children.map(({ filename }) => filename) ?? [],
    () => [],
  ]
  return guesses.map((requiredBy) => {
    const contents = new Map<string, Buffer>()
    const reached = new Set([module])
    for (const file of reached) {
      const content = pinnedSource(file)?.content ?? readDisk(file)
      if (content) contents.set(file, content)
      if (!content || !isUserFile(file) || !SCRIPT.test(file)) continue
      if (!named.has(file)) named.set(file, namedIn(file, content))
      for (const next of [...named.get(file)!, ...requiredBy(file)]) {
        if (next && isUserFile(next) && !next.endsWith('.node')) reached.add(next)
      }
    }
    return contents
  })
}

function namedIn(file: string, content: Buffer): string[] {
  return [...content.toString().matchAll(IMPORT)].flatMap((match) => candidates(match[3]!, file))
}

function candidates(specifier: string, importer: string): string[] {
  if (isBuiltin(specifier) || specifier.includes('${')) return []
  try {
    const paths = /^(\.\.?(\/|$)|\/|file:)/.test(specifier)
      ? [
          resolve(dirname(importer), specifier),
          fileURLToPath(new URL(specifier, pathToFileURL(importer))),
        ]
      : packageTargets(specifier, importer)
    if (paths === undefined) return []
    const found = [...new Set(paths)].flatMap((path) => filesAt(path, importer))
    // This also knows `main`, and the path aliases that a loader adds.
    return found.length > 0 ? found : [createRequire(importer).resolve(specifier)]
  } catch {
    // It only looked like an import, or it fails in the program itself as well.
    return []
  }
}

/** What a path may mean to Node or to a TypeScript loader, the likeliest first. */
function filesAt(path: string, importer: string): string[] {
  const stem = /\.[cm]?tsx?$/.test(importer) && /^(.*\.[cm]?)jsx?$/.exec(path)?.[1]
  const exact = (stem ? [`${stem}ts`, `${stem}tsx`, path] : [path]).filter(isFile)
  const found =
    exact.length > 0
      ? exact
      : [path, resolve(path, 'index')]
          .flatMap((base) => EXTENSIONS.map((end) => base + end))
          .filter(isFile)
  return found.map((file) => realpathSync.native(file))
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false
  } catch {
    // A part of the path is a file, or cannot be searched.
    return false
  }
}

interface Package {
  readonly folder: string
  readonly name?: string
  readonly exports?: unknown
  readonly imports?: unknown
}

function* ancestors(file: string): Generator<string> {
  for (let folder = file; folder !== dirname(folder);) yield (folder = dirname(folder))
}

function readPackage(folder: string): Package | undefined {
  const file = join(folder, 'package.json')
  try {
    return existsSync(file) ? { ...JSON.parse(readFileSync(file, 'utf8')), folder } : undefined
  } catch {
    // Node reports a broken package.json itself, if the program depends on it.
    return undefined
  }
}

function enclosingPackage(file: string): Package | undefined {
  for (const folder of ancestors(file)) {
    const found = readPackage(folder)
    if (found) return found
  }
  return undefined
}

/**
 * The files that a package's `exports` or `imports` give for a specifier, under any condition.
 * Undefined for an installed package; a workspace's package is linked, and so the user's own.
 */
function packageTargets(specifier: string, importer: string): string[] | undefined {
  if (specifier.startsWith('#')) return targets(enclosingPackage(importer), 'imports', specifier)
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/')
  if (name === 'grain-scheduler') return undefined
  const subpath = `.${specifier.slice(name.length)}`
  for (const folder of ancestors(importer)) {
    const installed = join(folder, 'node_modules', name)
    if (!existsSync(installed)) continue
    const real = realpathSync.native(installed)
    return isUserFile(real + sep) ? targets(readPackage(real), 'exports', subpath) : undefined
  }
  const own = enclosingPackage(importer)
  return own?.name === name ? targets(own, 'exports', subpath) : []
}

function targets(owner: Package | undefined, field: 'exports' | 'imports', key: string): string[] {
  const map = owner?.[field]
  if (!owner || !map) return []
  const hasSubpaths = typeof map === 'object' && Object.keys(map).some((name) => /^[.#]/.test(name))
  return Object.entries(hasSubpaths ? map : { '.': map }).flatMap(([pattern, target]) => {
    const [prefix = '', suffix] = pattern.split('*')
    if (suffix === undefined ? key !== prefix : !key.startsWith(prefix) || !key.endsWith(suffix))
      return []
    const star = key.slice(prefix.length, key.length - (suffix?.length ?? 0))
    return leaves(target).map((leaf) => join(owner.folder, leaf.split('*').join(star)))
  })
}

function leaves(target: unknown): string[] {
  if (typeof target === 'string') return [target]
  return Object.entries(target ?? {}).flatMap(([name, inner]) =>
    name === 'types' ? [] : leaves(inner),
  )
}

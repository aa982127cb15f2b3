import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'

import { isUserFile } from './ownership.js'

interface Package {
  readonly folder: string
  readonly name?: string
  readonly type?: string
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

export function enclosingPackage(file: string): Package | undefined {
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
export function packageTargets(specifier: string, importer: string): string[] | undefined {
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

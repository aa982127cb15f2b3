// The files around a module that may bear on its jobs, though no import leads to them.
import { existsSync, readdirSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { enclosingPackage } from '../../../wire/code/packages.js'
import { readDisk } from '../../../wire/code/sources.js'

/** The most names to read in one search. */
const LARGEST_SEARCH = 200_000

export const SCRIPT_FILE = /\.[cm]?[jt]sx?$/

/** The nearest folder above a module that has a package.json, or else the module's own. */
export function projectOf(module: string): string {
  return enclosingPackage(module)?.folder ?? dirname(module)
}

/** The files in and below a folder that have a wanted name. Undefined if they are too many. */
export function filesBelow(
  root: string,
  isWanted: (name: string) => boolean,
): string[] | undefined {
  const files: string[] = []
  const folders = [root]
  let names = 0
  for (const folder of folders) {
    for (const item of list(folder)) {
      if (++names > LARGEST_SEARCH) return undefined
      if (item.name === 'node_modules' || item.name === '.git') continue
      if (item.isDirectory()) folders.push(join(folder, item.name))
      else if (isWanted(item.name)) files.push(join(folder, item.name))
    }
  }
  return files
}

function list(folder: string): { name: string; isDirectory(): boolean }[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
  } catch {
    // It has just been removed, or belongs to another user.
    return []
  }
}

/** The files that define aliases. An edit to one leads an import elsewhere, and changes no module. */
export function aliasFiles(module: string): string[] {
  const nearest =
    process.env.TSX_TSCONFIG_PATH ?? process.env.TS_NODE_PROJECT ?? tsconfigAbove(module)
  const files = new Set(nearest ? [resolve(nearest)] : [])
  for (const file of files) for (const base of extendedBy(file)) files.add(base)
  const { folder, imports, exports } = enclosingPackage(module) ?? {}
  if (imports ?? exports) files.add(join(folder!, 'package.json'))
  return [...files].filter((file) => existsSync(file))
}

function tsconfigAbove(file: string): string | undefined {
  for (let folder = file; folder !== dirname(folder);) {
    folder = dirname(folder)
    if (existsSync(join(folder, 'tsconfig.json'))) return join(folder, 'tsconfig.json')
  }
  return undefined
}

/** The user's files that a tsconfig.json extends. It may have comments, so it is not read as JSON. */
function extendedBy(config: string): string[] {
  const [, bases = ''] = /"extends"\s*:\s*(\[[^\]]*\]|"[^"]*")/.exec(String(readDisk(config))) ?? []
  return Array.from(bases.matchAll(/"(\.[^"]*?)(?:\.json)?"/g), ([, path]) =>
    resolve(dirname(config), `${path}.json`),
  )
}

import { realpathSync, statSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

import { isUserFile } from './ownership.js'
import { packageTargets } from './packages.js'

/** One of the user's files that another one names. */
export interface Import {
  readonly specifier: string
  readonly file: string
  readonly by: 'statement' | 'require' | 'import()'
}

// Node does not tell what a module imports. Matching the text also finds comments and type-only
// imports, and a file too many does no harm.
const IMPORT = /(?:(require|\bimport)\s*\(\s*|\b(?:from|import)\s*)(['"`])([^'"`\n]{1,500})\2/g
const SCRIPT = /\.[cm]?[jt]sx?$|(^|[\\/])[^.\\/]+$/
const EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.json']

export function specifiersIn(text: string): { specifier: string; by: Import['by'] }[] {
  return Array.from(text.matchAll(IMPORT), ([, call, , specifier]) => ({
    specifier: specifier!,
    by: call === undefined ? 'statement' : call === 'require' ? 'require' : 'import()',
  }))
}

/** The user's files that a file imports by a literal specifier, or is known to have required. */
export function findImports(importer: string, content: Buffer): Import[] {
  if (!SCRIPT.test(importer)) return []
  const named = specifiersIn(content.toString()).flatMap(({ specifier, by }) =>
    candidates(specifier, importer).map((file) => ({ specifier, by, file })),
  )
  const required = (createRequire(importer).cache[importer]?.children ?? []).map(
    ({ filename }) => ({ specifier: filename, by: 'require', file: filename }) as const,
  )
  return [...named, ...required].filter(
    ({ file }) => file && isUserFile(file) && !file.endsWith('.node'),
  )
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

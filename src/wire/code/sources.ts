import { readFileSync } from 'node:fs'

import { processWide } from '../process-wide.js'
import { contentHash } from './content-hash.js'
import { findImports, type Import } from './imports.js'
import { loadedFiles, loadedTexts } from './loaded.js'
import { isUserFile } from './ownership.js'

/** A file as this process first saw it, which is the version that this process runs. */
export interface Source {
  readonly file: string
  readonly content: Buffer
  hash?: string
  imports?: readonly Import[]
  /** Whether it may load files that are not among `imports`. */
  loadsUnseen?: boolean
  /** Its package's `type`, where it came from a snapshot. */
  packageType?: string
}

const pinned = processWide('sources.v1', () => new Map<string, Source>())

/** What a file holds now, or undefined if it cannot be read. */
export function readDisk(file: string): Buffer | undefined {
  try {
    return readFileSync(file)
  } catch {
    return undefined
  }
}

export function pinnedSource(file: string): Source | undefined {
  return pinned.get(file)
}

/** Makes `source` this process's version of its file, unless there already is one. */
export function pin(source: Source): Source {
  if (!pinned.has(source.file)) pinned.set(source.file, source)
  return pinned.get(source.file)!
}

export function sourceOf(file: string): Source | undefined {
  if (pinned.has(file)) return pinned.get(file)
  const content = readDisk(file)
  return content && pin({ file, content })
}

export function hashOf(source: Source): string {
  return (source.hash ??= contentHash(source.content))
}

export function importsOf(source: Source): readonly Import[] {
  if (source.imports) return source.imports
  if (!isUserFile(source.file)) return (source.imports = [])
  const { found, isComplete } = findImports(source.file, source.content)
  source.loadsUnseen = !isComplete
  return (source.imports = found)
}

/** The given files, then all of the user's files that they import, directly or not. */
export function withImports(
  files: Iterable<string>,
  follows: (imported: Import) => boolean = () => true,
): Source[] {
  const reached = new Set(files)
  const sources: Source[] = []
  for (const file of reached) {
    const source = sourceOf(file)
    if (!source) continue
    sources.push(source)
    for (const imported of importsOf(source).filter(follows)) reached.add(imported.file)
  }
  return sources
}

const USERS_PRELOAD =
  /(^|\s)(-r|--(require|import|(experimental-)?loader))[=\s]"?(\.|\/|file:)(?!\S*node_modules)/

/**
 * All of the user's files that a module may rest on. Where the text of its imports does not tell
 * them all, or Node's flags preload some, they include whatever this process has loaded so far.
 */
export function withAllLoaded(file: string): Source[] {
  const named = withImports([file])
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ')
  const mayBeMore = named.some(({ loadsUnseen }) => loadsUnseen) || USERS_PRELOAD.test(flags)
  return mayBeMore ? withImports([file, ...loadedFiles()]) : named
}

/**
 * Reads again the files that a module imports only on demand, since a program may write such a
 * file before its jobs run. One that this process has loaded stays as it was loaded.
 *
 * @returns Whether any of them had changed.
 */
export function refreshDeferred(file: string): boolean {
  const eager = new Set(withImports([file], ({ by }) => by === 'statement'))
  let hasChanged = false
  for (const source of withImports([file])) {
    const content = eager.has(source) ? undefined : readDisk(source.file)
    if (!content || content.equals(source.content)) continue
    const isLoaded = loadedFiles().has(source.file)
    if (isLoaded && !loadedTexts(source.file).includes(content.toString())) continue
    pinned.set(source.file, { file: source.file, content })
    hasChanged = true
  }
  return hasChanged
}

/** Gives up this process's version of a file, so that another can be pinned. */
export function unpin(file: string): void {
  pinned.delete(file)
}

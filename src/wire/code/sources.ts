import { readFileSync } from 'node:fs'

import { processWide } from '../process-wide.js'
import { contentHash } from './content-hash.js'
import { findImports, type Import } from './imports.js'
import { isUserFile } from './ownership.js'

/** A file as this process first saw it, which is the version that this process runs. */
export interface Source {
  readonly file: string
  readonly content: Buffer
  hash?: string
  imports?: readonly Import[]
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
  return (source.imports ??= isUserFile(source.file)
    ? findImports(source.file, source.content)
    : [])
}

/** The given files, then all of the user's files that they import, directly or not. */
export function withImports(files: Iterable<string>): Source[] {
  const reached = new Set(files)
  const sources: Source[] = []
  for (const file of reached) {
    const source = sourceOf(file)
    if (!source) continue
    sources.push(source)
    for (const imported of importsOf(source)) reached.add(imported.file)
  }
  return sources
}

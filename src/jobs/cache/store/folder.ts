// The names of a cache's files. They carry the format, so no damage inside a file can hide that.
import { randomBytes } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { codeOf } from '../error.js'

const FORMAT = 1
const NAME = /^([0-9a-f]{24})\.v(\d+)\.(results|index|draft)$/

export type FileKind = 'results' | 'index' | 'draft'

/** The ids of a folder's files of each kind, and how many segments have another format. */
export type Listing = Record<FileKind, string[]> & { foreign: number }

/** An id that no other process on any host picks. Ids sort by age. */
export function newId(): string {
  return Date.now().toString(16).padStart(12, '0') + randomBytes(6).toString('hex')
}

export function pathOf(folder: string, id: string, kind: FileKind): string {
  return join(folder, `${id}.v${FORMAT}.${kind}`)
}

export function listFolder(folder: string): Listing {
  const listing: Listing = { results: [], index: [], draft: [], foreign: 0 }
  for (const name of readdirSync(folder).sort()) {
    const [, id, format, kind] = NAME.exec(name) ?? []
    if (format === String(FORMAT)) listing[kind as FileKind].push(id!)
    else if (kind === 'results') listing.foreign++
  }
  return listing
}

export function foreignNotice(folder: string, count: number): string {
  return (
    `${count} file(s) in the cache ${folder} are not in format ${FORMAT}, and are left alone. ` +
    'Upgrade grain-scheduler to use their results.'
  )
}

/** Whether a file has been removed, on this host or on another. */
export function isGone(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ESTALE'
}

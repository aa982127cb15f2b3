// Cache folders and their records, for tests below the level of a mission.
import { createHash } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { encodeLabel, encodeRecord } from '../../../dist/jobs/cache/store/record.js'
import { Store } from '../../../dist/jobs/cache/store/store.js'
import { project } from '../../programs.mjs'

export const newFolder = (t) => join(project(t), 'cache')
export const key = (id) => createHash('sha256').update(String(id)).digest()
export const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at)

/** The result `value <id>`, under `key(id)`. */
export function record(id, { name = 'work', revision = 'version 1', time, value } = {}) {
  const label = encodeLabel({ name, file: 'lab/jobs.mjs', revision })
  return encodeRecord(key(id), label, value ?? `value ${id}`, time)
}

export function filesIn(folder, ending) {
  return readdirSync(folder)
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name))
}

export function openStore(folder, warn = refuse) {
  return new Store(folder, warn)
}

function refuse(text) {
  throw new Error(`An unexpected warning: ${text}`)
}

/** Writes one segment. */
export async function fill(folder, ids, options) {
  const store = openStore(folder)
  await Promise.all(ids.map((id) => store.put(record(id, options))))
  await store.close()
}

/** Those of `ids` that a new mission finds. It throws if one has a wrong value. */
export async function found(folder, ids, warn) {
  const store = openStore(folder, warn)
  try {
    return ids.filter((id) => {
      const stored = store.get(key(id))
      if (stored && stored.value !== `value ${id}`) throw new Error(`${id} is ${stored.value}`)
      return stored !== undefined
    })
  } finally {
    await store.close()
  }
}

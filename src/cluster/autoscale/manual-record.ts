// The batch jobs that `grain up` has submitted, for a scheduler that may not have started yet.
import { createHash, randomUUID } from 'node:crypto'
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { dataDirectory } from '../../wire/settings.js'
import type { ManualJob, ManualRecord } from './types.js'

const VERSION = 1
/** No batch job waits and runs for this long, and its id may have passed to another by then. */
const STALE_AFTER = 30 * 86_400_000

interface Stored extends ManualJob {
  version: number
  /** In milliseconds since the epoch. */
  written: number
}

/** An entry that is unreadable, or of a later release, is left alone and passed over. */
function readEntry(file: string): Stored | undefined {
  try {
    const stored = JSON.parse(readFileSync(file, 'utf8')) as Stored
    return stored.version === VERSION && typeof stored.job.id === 'string' ? stored : undefined
  } catch {
    return undefined
  }
}

/** Each job has a file of its own, since several commands may write at once and take no lock. */
export function manualRecordFor(address: string): ManualRecord {
  // Login nodes share a home folder, and these addresses mean something else on each.
  const isLocal = /^(unix:|tcp:\/\/(:|localhost:|127\.))/.test(address)
  const place = isLocal ? `${hostname()} ${address}` : address
  const name = createHash('sha256').update(place).digest('hex').slice(0, 16)
  const folder = join(dataDirectory(), 'batch-jobs', `${name}.up`)
  const remove = (key: string): void => rmSync(join(folder, key), { force: true })
  return {
    load(isKnown) {
      const entries = new Map<string, ManualJob>()
      for (const key of existsSync(folder) ? readdirSync(folder).toSorted() : []) {
        if (!key.endsWith('.json') || isKnown(key)) continue
        const stored = readEntry(join(folder, key))
        if (!stored) continue
        if (Date.now() - stored.written > STALE_AFTER) remove(key)
        else if (stored.host === undefined || stored.host === hostname()) entries.set(key, stored)
      }
      return entries
    },
    save(entry, key = `${Date.now()}-${randomUUID()}.json`) {
      const stored: Stored = { ...entry, version: VERSION, written: Date.now() }
      const file = join(folder, key)
      mkdirSync(folder, { recursive: true, mode: 0o700 })
      writeFileSync(`${file}.new`, JSON.stringify(stored), { mode: 0o600 })
      renameSync(`${file}.new`, file)
    },
    remove,
  }
}

import { statSync } from 'node:fs'
import { basename } from 'node:path'
import { contentHash } from '../../../wire/code/content-hash.js'
import { pinnedSource, readDisk } from '../../../wire/code/sources.js'

/** A file's times may not show a second change that comes this soon after the first. */
const FILE_CLOCK_MS = 2000

/** The versions that files have on the disk now. One is read again only if it may have changed. */
export class DiskVersions {
  private readonly known = new Map<string, { stamp: string; version: string | undefined }>()

  /** Undefined if the file cannot be read. */
  of(file: string): string | undefined {
    let stamp = ''
    try {
      const { ino, size, ctimeMs } = statSync(file)
      if (ctimeMs < Date.now() - FILE_CLOCK_MS) stamp = `${ino} ${size} ${ctimeMs}`
    } catch {
      return undefined
    }
    const known = this.known.get(file)
    if (stamp && known?.stamp === stamp) return known.version
    const content = readDisk(file)
    // A package.json that a module imports counts whole, as any other module does.
    const isSettings = isPackageFile(file) && !pinnedSource(file)
    const version = content && contentHash(isSettings ? aliasesIn(content) : content)
    this.known.set(file, { stamp, version })
    return version
  }
}

export function isPackageFile(file: string): boolean {
  return basename(file) === 'package.json'
}

/** The rest of a package.json changes with each upgrade of a dependency. */
function aliasesIn(content: Buffer): string {
  try {
    const { imports, exports } = JSON.parse(content.toString()) as Record<string, unknown>
    return JSON.stringify([imports, exports])
  } catch {
    return content.toString()
  }
}

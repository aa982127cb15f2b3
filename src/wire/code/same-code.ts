import { ShippingError } from '../errors.js'
import { contentHash } from './content-hash.js'
import { isOverlaid, overlay } from './overlay.js'
import { type Manifest, unpackSnapshot } from './snapshot.js'
import { hashOf, pin, pinnedSource, readDisk, type Source } from './sources.js'

/** Gives the `blob()` of the sender's snapshot with this id. */
export type FetchSnapshot = (id: string) => Promise<Uint8Array>

/** Throws if this process has already committed itself to another version of one of the files. */
export function expectNoOtherVersion(files: Manifest): void {
  for (const [file, hash] of files) {
    const source = pinnedSource(file)
    if (source && hashOf(source) !== hash) {
      throw new ShippingError(
        `${file} has changed: this process and its caller loaded different versions of it. ` +
          'Start both again, so that they run the same code.',
      )
    }
  }
}

/** The files that would not load as the manifest has them. The others become this process's version. */
export function differingFiles(files: Manifest): string[] {
  const differing: string[] = []
  for (const [file, hash] of files) {
    if (isOverlaid(file)) continue
    const content = readDisk(file)
    const known = pinnedSource(file)
    if (content && (known ? known.content.equals(content) : contentHash(content) === hash)) {
      pin({ file, content, hash })
    } else differing.push(file)
  }
  return differing
}

export function changedFileError(file: string): ShippingError {
  return new ShippingError(
    readDisk(file)
      ? `${file} has changed since the program started. Restore it, or start the program again.`
      : `${file} is missing or unreadable here. Put it at the same path on every machine.`,
  )
}

/** Serves the manifest's files from the sender's snapshot. Those of installed packages are not in it. */
export async function useSnapshot(
  id: string,
  files: Manifest,
  fetch: FetchSnapshot,
): Promise<void> {
  const hashes = new Map(files)
  const sources = unpackSnapshot(await fetch(id)).filter(
    (source) => hashes.get(source.file) === hashOf(source),
  )
  overlay(sources.map((source): Source => Object.assign(pin(source), source)))
}

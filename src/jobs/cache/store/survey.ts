// What a cache folder holds, for `grain cache`.
import { isGone, listFolder, pathOf } from './folder.js'
import { decodeLabel, encodeLabel, keyIn, type Label, labelIn, timeIn } from './record.js'
import { SegmentReader } from './segment-reader.js'

/** A sound record. Its buffers are valid until the next is read. */
export interface Entry {
  /** The same object for the same label. */
  readonly label: Label
  /** When it was stored, in milliseconds since 1970. */
  readonly time: number
  readonly key: Buffer
  readonly record: Buffer
}

/** Reads whole segments, and checks every byte. */
export class EntryReader {
  private readonly labels = new Map<string, Label>()

  constructor(private readonly folder: string) {}

  /** Undefined if a pruner has taken the segment. The caller closes it. */
  open(id: string): SegmentReader | undefined {
    try {
      return new SegmentReader(pathOf(this.folder, id, 'results'))
    } catch (error) {
      if (isGone(error)) return undefined
      throw error
    }
  }

  *entries(segment: SegmentReader): Generator<Entry, void, undefined> {
    for (const { offset } of segment.extents(0)) {
      const record = segment.record(offset)
      if (record === undefined) continue
      yield {
        label: this.labelFor(labelIn(record)),
        time: timeIn(record),
        key: keyIn(record),
        record,
      }
    }
  }

  /** Shows `visit` each entry of a segment, and gives the count of bytes that belong to none. */
  scan(id: string, visit: (entry: Entry) => void): number {
    const segment = this.open(id)
    if (segment === undefined) return 0
    try {
      let rest = segment.size
      for (const entry of this.entries(segment)) {
        rest -= entry.record.length
        visit(entry)
      }
      return Math.max(rest, 0)
    } finally {
      segment.close()
    }
  }

  private labelFor(text: string): Label {
    let label = this.labels.get(text)
    if (label === undefined) {
      // Results of one revision may differ in the files that follow its three strings.
      const decoded = decodeLabel(text)
      const plain = encodeLabel(decoded).toString()
      label = this.labels.get(plain) ?? decoded
      this.labels.set(plain, label).set(text, label)
    }
    return label
  }
}

/** The results of one revision of one function. */
export interface Group extends Label {
  results: number
  bytes: number
  /** In milliseconds since 1970. */
  newest: number
}

export interface Survey {
  readonly functions: Group[]
  readonly segments: number
  readonly damagedBytes: number
  /** Segments in a format that this release does not know. */
  readonly foreign: number
}

export function survey(folder: string): Survey {
  const { results: ids, foreign } = listFolder(folder)
  const reader = new EntryReader(folder)
  const groups = new Map<Label, Group>()
  let damagedBytes = 0
  for (const id of ids) {
    damagedBytes += reader.scan(id, ({ label, time, record }) => {
      let group = groups.get(label)
      if (!group) groups.set(label, (group = { ...label, results: 0, bytes: 0, newest: 0 }))
      group.results++
      group.bytes += record.length
      group.newest = Math.max(group.newest, time)
    })
  }
  const functions = [...groups.values()].sort(
    (a, b) => a.file.localeCompare(b.file) || a.name.localeCompare(b.name) || b.newest - a.newest,
  )
  return { functions, segments: ids.length, damagedBytes, foreign }
}

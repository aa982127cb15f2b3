import { existsSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import { addVersion, type Versions } from '../../wire/code/loaded-versions.js'
import type { CanonicalGraph } from '../../wire/codec/canonical.js'
import type { Plan } from '../delayed/plan.js'
import { fileOf, type Identity } from './identity.js'
import { ReleasedResults } from './released/results.js'
import { encodeLabel, extraFilesIn, labelIn, relabel } from './store/record.js'
import type { Store } from './store/store.js'
import type { UsedCode } from './used-code.js'

export interface Hit {
  readonly value: unknown
  /** The code that it rests on, unless that cannot be told. */
  readonly used: Versions | undefined
}

export const NO_FILES: Versions = new Map()

/** The stored results of one revision of one function. */
export class Shelf {
  /** The function's module, unless it is a closure. */
  readonly module: string | undefined
  /** Whether its results depend on its code, as opposed to a version. */
  readonly notesCode: boolean
  private readonly released: ReleasedResults | undefined
  private readonly labels = new WeakMap<Versions, Buffer>()
  private readonly filesByLabel = new Map<string, Versions>()
  /** Whether some files are current, as found in this turn of the event loop. */
  private readonly verdicts = {
    leaf: new Map<Versions, boolean>(),
    branch: new Map<Versions, boolean>(),
  }

  constructor(
    readonly store: Store,
    readonly code: UsedCode,
    readonly identity: Identity,
    { definition, options: { version } }: Plan,
  ) {
    this.module = definition.module && fileOf(definition)
    this.notesCode = version === undefined
    const mayHaveOld = store.wasFilled && !identity.hasCarriedValues
    this.released = mayHaveOld ? new ReleasedResults(store, code, definition, version) : undefined
  }

  /** The files of the function that are known without running it. */
  get named(): Versions {
    return this.module === undefined ? NO_FILES : this.code.named(this.module)
  }

  /** A stored result that running the job now would give again. */
  find(key: Buffer, isLeaf: boolean): Hit | undefined {
    let used = this.named
    const found = this.store.get(key, (record) => {
      if (this.notesCode) used = this.filesOf(labelIn(record))
      return this.isCurrent(used, isLeaf)
    })
    return found && { value: found.value, used }
  }

  /** As `find`, among the results that have a key of the first scheme. */
  findReleased(
    key: Buffer,
    args: readonly unknown[],
    encoded: CanonicalGraph,
    isLeaf: boolean,
  ): Hit | undefined {
    const found = this.released?.find(args, encoded, isLeaf)
    if (!found || !this.isCurrent(this.named, isLeaf)) return undefined
    if (found.fragile) {
      this.store.put(relabel(found.fragile, key, this.labelFor(NO_FILES))).catch((error: Error) => {
        this.store.warnOnce(`Cannot give a stored result its new key: ${error.message}.`)
      })
    }
    const isKnown = !this.notesCode || !this.code.mayLoadMore(this.module!)
    return { value: found.value, used: isKnown ? this.named : undefined }
  }

  /** The label of a result for which these files ran. */
  labelFor(used: Versions): Buffer {
    let label = this.labels.get(used)
    if (label === undefined) {
      const { named, module, identity } = this
      const extra = [...used].filter(([file, hash]) => this.notesCode && named.get(file) !== hash)
      for (const [file] of extra) if (!existsSync(file)) this.warnOfMissing(file)
      // The paths are relative, so that the project can be moved.
      const entries = extra.map(([file, hash]) => [relative(dirname(module!), file), hash] as const)
      entries.sort(([a], [b]) => (a < b ? -1 : 1))
      this.labels.set(used, (label = encodeLabel(identity.label, Object.fromEntries(entries))))
    }
    return label
  }

  private filesOf(label: string): Versions {
    let files = this.filesByLabel.get(label)
    if (files === undefined) {
      const extra = Object.entries(extraFilesIn(label) ?? {}).map(
        ([path, hash]) => [resolve(dirname(this.module!), path), hash] as const,
      )
      this.filesByLabel.set(label, (files = new Map([...this.named, ...extra])))
    }
    return files
  }

  private isCurrent(files: Versions, isLeaf: boolean): boolean {
    if (!this.notesCode) return true
    const verdicts = this.verdicts[isLeaf ? 'leaf' : 'branch']
    let verdict = verdicts.get(files)
    if (verdict === undefined) {
      if (verdicts.size === 0) void Promise.resolve().then(() => verdicts.clear())
      verdict = isLeaf
        ? this.code.isCurrentForLeaf(files, this.named)
        : this.code.isCurrentForBranch(files)
      verdicts.set(files, verdict)
    }
    return verdict
  }

  private warnOfMissing(file: string): void {
    this.store.warnOnce(
      `The job ${this.identity.label.name} ran in a process that had loaded ${file}, which is ` +
        'gone, so its stored results cannot be checked and it will run again. Keep that file, ' +
        'or give the job a version.',
    )
  }
}

/** All the files of several parts. One that ran in two versions has an unknown one. */
export function joinVersions(parts: ReadonlySet<Versions>): Versions {
  const [first = NO_FILES] = parts
  if (parts.size <= 1) return first
  const joined = new Map<string, string>()
  for (const part of parts) for (const [file, hash] of part) addVersion(joined, file, hash)
  return joined
}

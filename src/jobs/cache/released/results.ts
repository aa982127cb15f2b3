// Results with keys of the first scheme, which have no record of the code that ran for them.
import type { Versions } from '../../../wire/code/loaded-versions.js'
import { pinnedSource } from '../../../wire/code/sources.js'
import { type CanonicalGraph, encodeCanonical } from '../../../wire/codec/canonical.js'
import type { Definition } from '../../../wire/index.js'
import { isPackageFile } from '../code/disk-versions.js'
import { remember } from '../code/import-graph.js'
import { filesBelow, projectOf, SCRIPT_FILE } from '../code/project-files.js'
import { NO_FILES, type UsedCode } from '../code/used-code.js'
import { keyOf } from '../identity.js'
import { declarationOf } from '../naming/declaration.js'
import { fileOf } from '../naming/place.js'
import { decodeLabel, labelIn, timeIn } from '../store/record.js'
import type { Store } from '../store/store.js'
import { releasedIdentities, type ReleasedIdentity } from './identity.js'
import { LeftOutFiles } from './left-out-files.js'

// The old key of arguments with shared parts may take exponential time, so its steps are counted.
/** What is spent on the chance of a hit, for each byte of the arguments. */
const STEPS_A_BYTE = 2
/** What is added if the function is known to have old results: a few seconds. */
const MANY_STEPS = 20_000_000

const UNCHECKED =
  'They are used unchecked. If the code has changed, remove them with grain cache prune.'

const DATA_FILE = /^(?!package(-lock)?\.json$).*\.json$/

export interface ReleasedHit {
  readonly value: unknown
  /** The files outside its key that it may rest on. */
  readonly leftOut: Versions
  /** Its record, if an edit that the version allows would lose it unless it gets a new key. */
  readonly fragile: Buffer | undefined
}

/** What the results under one identity have in common. */
interface Doubts {
  readonly files: LeftOutFiles
  readonly versions: Versions
}

/**
 * One function's results of that kind. Where the old key left out something that matters, a result
 * is not used if one of the files in question has changed since it was stored.
 */
export class ReleasedResults {
  private readonly identities: readonly ReleasedIdentity[]
  private readonly doubts = { leaf: new Map<Buffer, Doubts>(), branch: new Map<Buffer, Doubts>() }
  private isWorthManySteps: boolean | undefined = undefined

  constructor(
    private readonly store: Store,
    private readonly code: UsedCode,
    private readonly definition: Definition,
    version: string | number | undefined,
  ) {
    this.identities = releasedIdentities(definition, version)
  }

  find(args: readonly unknown[], graph: CanonicalGraph, isLeaf: boolean): ReleasedHit | undefined {
    const encoded = graph.isTree ? graph.bytes : this.encodeAsTree(args, graph.bytes.length)
    for (const identity of encoded ? this.identities : []) {
      let fragile: Buffer | undefined
      const found = this.store.get(keyOf(identity, encoded!), (record) => {
        if (!this.isTrusted(record, this.doubtsOf(identity, isLeaf))) return false
        const isFragile = identity.traits?.includes('text') || this.isShared(identity)
        if (isFragile) fragile = Buffer.from(record)
        return true
      })
      if (found)
        return { value: found.value, leftOut: this.doubtsOf(identity, isLeaf).versions, fragile }
    }
    return undefined
  }

  private encodeAsTree(args: readonly unknown[], size: number): Buffer | undefined {
    const encode = (more: number): Buffer | undefined => {
      try {
        return encodeCanonical(args, 'args', size * STEPS_A_BYTE + more)
      } catch {
        // The same arguments have just been given a new key, so they are only too large this way.
        return undefined
      }
    }
    const quick = encode(0)
    if (quick || !(this.isWorthManySteps ??= this.hasResults())) return quick
    const slow = encode(MANY_STEPS)
    this.isWorthManySteps = slow !== undefined
    return slow
  }

  private hasResults(): boolean {
    const endings = this.identities.map(({ label: { file, revision } }) =>
      JSON.stringify([file, revision]).slice(1),
    )
    return [...this.store.labels()].some((label) => endings.some((end) => label.endsWith(end)))
  }

  /** Whether another function could have had this identity, as under the name `default`. */
  private isShared({ traits }: ReleasedIdentity): boolean {
    if (traits === undefined || traits.includes('variable')) return false
    return !declarationOf(this.definition).speaksForItself
  }

  private isTrusted(record: Buffer, { files }: Doubts): boolean {
    const verdict = files.since(timeIn(record))
    if (verdict.state === 'unchanged') return true
    const { name } = decodeLabel(labelIn(record))
    const doubt = `An earlier release stored results of the job ${name} without noting ${verdict.file}`
    this.store.warnOnce(
      verdict.state === 'changed'
        ? `${doubt}, which may bear on them and has changed since. Those jobs run again.`
        : `${doubt}, which may bear on them, and this is a later copy of the project. ${UNCHECKED}`,
    )
    return verdict.state === 'copied'
  }

  private doubtsOf(identity: ReleasedIdentity, isLeaf: boolean): Doubts {
    return remember(this.doubts[isLeaf ? 'leaf' : 'branch'], identity.digest, () => {
      const paths = this.filesLeftOut(identity, isLeaf)
      const files = new LeftOutFiles(paths, projectOf(fileOf(this.definition)))
      return { files, versions: identity.files ? this.code.onDisk(paths) : NO_FILES }
    })
  }

  private filesLeftOut(identity: ReleasedIdentity, isLeaf: boolean): string[] {
    const { code } = this
    const module = fileOf(this.definition)
    const { files } = identity
    if (files === undefined) return this.isShared(identity) ? [module] : []
    const known = [...(isLeaf ? code.usedAmong(module, NO_FILES) : code.usedHere(module)).keys()]
    const possible = code.mayLoadMore(module) ? this.loadable(module, known) : []
    // An upgrade to this release has changed the package.json.
    return [...new Set([...known, ...possible])].filter(
      (file) => !files.has(file) && !isPackageFile(file),
    )
  }

  /** The files of a module's project that a computed import in one of the `known` ones may load. */
  private loadable(module: string, known: readonly string[]): string[] {
    // Programs write their output as JSON too, so that counts only where it could be loaded.
    const mayLoadJson = known.some((file) => {
      const source = pinnedSource(file)
      return source?.loadsUnseen && /require|json['"`]/i.test(source.content.toString())
    })
    const isWanted = (name: string): boolean =>
      SCRIPT_FILE.test(name) || (mayLoadJson && DATA_FILE.test(name))
    const project = projectOf(module)
    const files = filesBelow(project, isWanted)
    if (files === undefined) {
      this.store.warnOnce(
        `An earlier release stored results of ${module} without noting the files that it imports ` +
          `by computed names, and ${project} is too large to search for them. ${UNCHECKED}`,
      )
    }
    return (files ?? []).filter((file) => file !== this.code.entry)
  }
}

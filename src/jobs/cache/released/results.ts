// Results with keys of the first scheme, which have no record of the code that ran for them.
import { readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { changeTimeOf } from '../../../wire/code/loaded-versions.js'
import { enclosingPackage } from '../../../wire/code/packages.js'
import { pinnedSource } from '../../../wire/code/sources.js'
import { type CanonicalGraph, encodeCanonical } from '../../../wire/codec/canonical.js'
import type { Definition } from '../../../wire/index.js'
import { declarationOf } from '../declaration.js'
import { fileOf, keyOf } from '../identity.js'
import { entryFile } from '../program-roots.js'
import { timeIn } from '../store/record.js'
import type { Store } from '../store/store.js'
import type { UsedCode } from '../used-code.js'
import { releasedIdentities, type ReleasedIdentity } from './identity.js'

/** The work that is spent on the old key of arguments with shared parts, on the chance of a hit. */
const FEW_STEPS = 20_000
/** The work that is spent on it if the function is known to have old results: a few seconds. */
const MANY_STEPS = 20_000_000
/** The most names to read in a project, in search of files that a computed import may have loaded. */
const LARGEST_PROJECT = 50_000
const CODE = /\.[cm]?[jt]sx?$|^tsconfig\.json$/
const JSON_FILE = /^(?!package(-lock)?\.json$).*\.json$/

export interface ReleasedHit {
  readonly value: unknown
  /** Its record, if an edit that the version allows would lose it unless it gets a new key. */
  readonly fragile: Buffer | undefined
}

/**
 * One function's results of that kind. Where the old key left out something that matters, a result
 * is used only if the files in question have not changed since it was stored.
 */
export class ReleasedResults {
  private readonly identities: readonly ReleasedIdentity[]
  private readonly trusted = { leaf: new Map<Buffer, number>(), branch: new Map<Buffer, number>() }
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
    const encoded = graph.isTree ? graph.bytes : this.encodeAsTree(args)
    for (const identity of encoded ? this.identities : []) {
      let fragile: Buffer | undefined
      const found = this.store.get(keyOf(identity, encoded!), (record) => {
        if (timeIn(record) <= this.trustedSince(identity, isLeaf)) return false
        const isFragile = identity.traits?.includes('text') || this.isShared(identity)
        if (isFragile) fragile = Buffer.from(record)
        return true
      })
      if (found) return { value: found.value, fragile }
    }
    return undefined
  }

  private encodeAsTree(args: readonly unknown[]): Buffer | undefined {
    const encode = (steps: number): Buffer | undefined => {
      try {
        return encodeCanonical(args, 'args', steps)
      } catch {
        // The same arguments have just been given a new key, so they are only too large this way.
        return undefined
      }
    }
    const quick = encode(FEW_STEPS)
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

  /** The time after which a result must have been stored. */
  private trustedSince(identity: ReleasedIdentity, isLeaf: boolean): number {
    const known = this.trusted[isLeaf ? 'leaf' : 'branch']
    let time = known.get(identity.digest)
    if (time === undefined) {
      const files = this.filesLeftOut(identity, isLeaf)
      time = files?.reduce((last, file) => Math.max(last, changeTimeOf(file)), -Infinity)
      known.set(identity.digest, (time ??= Infinity))
    }
    return time
  }

  /** Undefined if they are too many to tell. */
  private filesLeftOut(identity: ReleasedIdentity, isLeaf: boolean): string[] | undefined {
    const module = fileOf(this.definition)
    const { files } = identity
    if (files === undefined) return this.isShared(identity) ? [module] : []
    const known = [...(isLeaf ? this.code.named(module) : this.code.usedHere(module)).keys()]
    const possible = this.code.mayLoadMore(module) ? codeAround(module, known) : []
    return possible && [...known, ...possible].filter((file) => !files.has(file))
  }
}

/** The files of a module's project that a computed import in one of the `known` ones may load. */
function codeAround(module: string, known: readonly string[]): string[] | undefined {
  // Programs write their output as JSON too, so that counts only where it could be loaded.
  const mayLoadJson = known.some((file) => {
    const source = pinnedSource(file)
    return source?.loadsUnseen && /require|json['"`]/i.test(source.content.toString())
  })
  const entry = entryFile()
  const files: string[] = []
  const folders = [enclosingPackage(module)?.folder ?? dirname(module)]
  let names = 0
  try {
    for (const folder of folders) {
      for (const item of readdirSync(folder, { withFileTypes: true })) {
        const [name, path] = [item.name, join(folder, item.name)]
        if (++names > LARGEST_PROJECT) return undefined
        if (name === 'node_modules' || name === '.git' || path === entry) continue
        if (item.isDirectory()) folders.push(path)
        else if (CODE.test(name) || (mayLoadJson && JSON_FILE.test(name))) files.push(path)
      }
    }
  } catch {
    return undefined
  }
  return files
}

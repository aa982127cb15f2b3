// Which of the user's files a result rests on, and whether they are still the same.
import { existsSync, statSync } from 'node:fs'
import { hostname } from 'node:os'
import { dirname, join } from 'node:path'
import { contentHash } from '../../wire/code/content-hash.js'
import { findImports, type Imports } from '../../wire/code/imports.js'
import { loadedVersions, type Versions } from '../../wire/code/loaded-versions.js'
import { parseModule } from '../../wire/code/parse.js'
import { hashOf, importsOf, pinnedSource, readDisk, withImports } from '../../wire/code/sources.js'
import { modules } from '../../wire/shipping/modules.js'
import type { LoadReport } from '../dispatch/load-report.js'
import { entryFile, preloadedFiles } from './program-roots.js'

/** A file's times may not show a second change that comes this soon after the first. */
const FILE_CLOCK_MS = 2000

function remember<K, V>(known: Map<K, V>, key: K, make: () => V): V {
  if (!known.has(key)) known.set(key, make())
  return known.get(key)!
}

/** One mission's view of the user's code. A module is given by its file. */
export class UsedCode {
  private readonly preloads = preloadedFiles()
  private readonly entry = entryFile()
  private readonly namedBy = new Map<string, Versions>()
  private readonly usedBy = new Map<string, Map<Versions | string, Versions>>()
  private readonly imports = new Map<string, Imports>()
  private readonly onDisk = new Map<string, { stamp: string; hash: string | undefined }>()

  /** The files that are known before a module's job runs: it, the preloads and their imports. */
  named(module: string): Versions {
    return remember(this.namedBy, module, () => {
      const sources = withImports([module, ...this.preloads])
      return new Map(sources.map((source) => [source.file, hashOf(source)]))
    })
  }

  /** Whether a module's job may load files that the text of no import names. */
  mayLoadMore(module: string): boolean {
    return !this.isComplete(this.named(module).keys())
  }

  /** What a branch of this module, which has just ended, may have run. */
  usedHere(module: string): Versions {
    const loaded = loadedVersions()
    return this.rememberUse(module, loaded, () => loaded)
  }

  /** What a leaf of this module may have run, by the JSON of its runner's report. */
  usedInRunner(module: string, report: string): Versions {
    return this.rememberUse(module, report, () => {
      const { host, files } = JSON.parse(report) as LoadReport
      // What only another machine has, such as its context module, is that machine's set-up.
      return new Map(files.filter(([file]) => host === hostname() || existsSync(file)))
    })
  }

  /** Whether a leaf that started now would run these versions. */
  isCurrentForLeaf(files: Versions, named: Versions): boolean {
    for (const [file, hash] of files) {
      const pinned = pinnedSource(file)
      if (pinned && hashOf(pinned) !== hash) return false
      // A runner is sent the named files, and reads the others.
      if (named.get(file) !== hash && this.hashOnDisk(file) !== hash) return false
    }
    return true
  }

  /** Whether a branch that started now would run these versions. */
  isCurrentForBranch(files: Versions): boolean {
    const loaded = loadedVersions()
    for (const [file, hash] of files) {
      if ((loaded.get(file) ?? this.hashOnDisk(file)) !== hash) return false
    }
    return true
  }

  private rememberUse(module: string, id: Versions | string, load: () => Versions): Versions {
    const known = remember(this.usedBy, module, () => new Map<Versions | string, Versions>())
    return remember(known, id, () => this.used(module, load()))
  }

  /**
   * A process also holds the code of other jobs, and the mission holds `main`, and edits to those
   * should not cost results. So a loaded file is left out if imports that are written elsewhere
   * explain it. A computed import could have reached any file, and then only the entry is left out.
   */
  private used(module: string, loaded: Versions): Versions {
    const named = this.named(module)
    const roots = [this.entry ?? module, ...Array.from(modules.values(), ({ file }) => file)]
    const explained = this.reachedFrom(roots.filter((file) => loaded.has(file)))
    const unexplained = [...loaded.keys()].filter((file) => !explained.has(file))
    const setUp = this.entry && loaded.has(this.entry) ? this.importedForEffect(this.entry) : []
    const reached = this.reachedFrom([...named.keys(), ...unexplained, ...setUp])
    const isComplete = this.isComplete(reached)
    const used = new Map(named)
    for (const [file, hash] of loaded) {
      if (reached.has(file) || (!isComplete && file !== this.entry)) used.set(file, hash)
    }
    // An edit to its `paths` gives an alias another meaning, while no loaded file changes.
    const config = isComplete ? undefined : tsconfigFor(module)
    if (config) used.set(config, this.hashOnDisk(config) ?? '')
    return used
  }

  private reachedFrom(files: readonly string[]): Set<string> {
    const reached = new Set(files)
    for (const file of reached) for (const one of this.importsIn(file).found) reached.add(one.file)
    return reached
  }

  private isComplete(files: Iterable<string>): boolean {
    return Array.from(files).every((file) => this.importsIn(file).isComplete)
  }

  /** It pins nothing, since a file that is pinned is sent to runners as it is at that moment. */
  private importsIn(file: string): Imports {
    const pinned = pinnedSource(file)
    if (pinned) return { found: importsOf(pinned), isComplete: !pinned.loadsUnseen }
    return remember(this.imports, file, () => findImports(file, readDisk(file) ?? Buffer.of()))
  }

  /** The files of statements such as `import './setup.js'`, which work as preloads do. */
  private importedForEffect(file: string): string[] {
    const content = pinnedSource(file)?.content ?? readDisk(file)
    const statements = (content && parseModule({ file, content })?.module.staticImports) ?? []
    const bare = statements.filter(({ entries }) => entries.length === 0)
    return this.importsIn(file)
      .found.filter(({ specifier }) => bare.some((one) => one.moduleRequest.value === specifier))
      .map((one) => one.file)
  }

  private hashOnDisk(file: string): string | undefined {
    let stamp = ''
    try {
      const { ino, size, ctimeMs } = statSync(file)
      if (ctimeMs < Date.now() - FILE_CLOCK_MS) stamp = `${ino} ${size} ${ctimeMs}`
    } catch {
      return undefined
    }
    const known = this.onDisk.get(file)
    if (stamp && known?.stamp === stamp) return known.hash
    const content = readDisk(file)
    const hash = content && contentHash(content)
    this.onDisk.set(file, { stamp, hash })
    return hash
  }
}

function tsconfigFor(file: string): string | undefined {
  for (let folder = file; folder !== dirname(folder);) {
    folder = dirname(folder)
    if (existsSync(join(folder, 'tsconfig.json'))) return join(folder, 'tsconfig.json')
  }
  return undefined
}

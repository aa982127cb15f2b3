// Which of the user's files a result rests on, and whether they are still the same.
import { existsSync } from 'node:fs'
import { hostname, tmpdir } from 'node:os'
import { dirname, relative, sep } from 'node:path'
import { inspect } from '../../../wire/code/inspector.js'
import {
  addVersion,
  changeTimeOf,
  loadedVersions,
  recentVersions,
  UNKNOWN_VERSION,
  type Versions,
} from '../../../wire/code/loaded-versions.js'
import { hashOf, pinnedSource, withImports } from '../../../wire/code/sources.js'
import { modules } from '../../../wire/shipping/modules.js'
import type { LoadReport } from '../../dispatch/load-report.js'
import { DiskVersions } from './disk-versions.js'
import { ImportGraph, remember } from './import-graph.js'
import { entryFile, preloadedFiles } from './program-roots.js'
import { aliasFiles, filesBelow, projectOf, SCRIPT_FILE } from './project-files.js'

export const NO_FILES: Versions = new Map()

/** What the jobs of one module rest on, in a process that has loaded certain files. */
interface Use {
  readonly versions: Versions
  /** The files among them that nobody saw being loaded, so that only the disk gives a version. */
  readonly unseen: readonly string[]
}

/** One mission's view of the user's code. A module is given by its file. */
export class UsedCode {
  readonly entry = entryFile()
  private readonly preloads = preloadedFiles()
  private readonly seesLoads = inspect(() => true) ?? false
  private readonly graph = new ImportGraph()
  private readonly disk = new DiskVersions()
  private readonly namedBy = new Map<string, Versions>()
  private readonly usedBy = new Map<string, Map<Versions | string, Use>>()
  /** No job whose result will be stored has started before this time. */
  private firstCall = Infinity

  /** The files that are known before a module's job runs: it, the preloads and their imports. */
  named(module: string): Versions {
    return remember(this.namedBy, module, () => {
      this.firstCall = Math.min(this.firstCall, Date.now() + 1)
      const sources = withImports([module, ...this.preloads])
      return new Map(sources.map((source) => [source.file, hashOf(source)]))
    })
  }

  /** Whether a module's job may load files that the text of no import names. */
  mayLoadMore(module: string): boolean {
    return !this.graph.isComplete(this.named(module).keys())
  }

  /** What a branch of this module, which has just ended, may have run. */
  usedHere(module: string): Versions {
    return this.usedAmong(module, loadedVersions())
  }

  /** What a job of this module may have run in a process that has loaded these files. */
  usedAmong(module: string, loaded: Versions): Versions {
    return this.used(module, loaded, () => loaded)
  }

  /** What a leaf of this module may have run, by the JSON of its runner's report. */
  usedInRunner(module: string, report: string): Versions {
    return this.used(module, report, () => {
      const { host, files } = JSON.parse(report) as LoadReport
      // What only another machine has, such as its context module, is that machine's set-up.
      return new Map(files.filter(([file]) => host === hostname() || existsSync(file)))
    })
  }

  onDisk(files: readonly string[]): Versions {
    return new Map(files.map((file) => [file, this.disk.of(file) ?? UNKNOWN_VERSION]))
  }

  /** Whether a leaf that started now would run these versions. */
  isCurrentForLeaf(files: Versions, named: Versions): boolean {
    for (const [file, hash] of files) {
      const pinned = pinnedSource(file)
      if (pinned && hashOf(pinned) !== hash) return false
      // A runner is sent the named files, and reads the others.
      if (named.get(file) !== hash && this.disk.of(file) !== hash) return false
    }
    return true
  }

  /** Whether a branch that started now would run these versions. */
  isCurrentForBranch(files: Versions): boolean {
    // A file that was loaded a moment ago is still on the disk as it was loaded.
    const loaded = recentVersions()
    for (const [file, hash] of files) {
      if ((loaded.get(file) ?? this.disk.of(file)) !== hash) return false
    }
    return true
  }

  /** It gives the same object for the same `id`, so that what is made of that can be kept. */
  private used(module: string, id: Versions | string, load: () => Versions): Versions {
    const known = remember(this.usedBy, module, () => new Map<Versions | string, Use>())
    const { versions, unseen } = remember(known, id, () => this.findUse(module, load()))
    const edited = unseen.find((file) => changeTimeOf(file) > this.firstCall)
    return edited === undefined ? versions : new Map(versions).set(edited, UNKNOWN_VERSION)
  }

  /**
   * A process also holds the code of other jobs, and the mission holds `main`, and edits to those
   * should not cost results. So a loaded file is left out if imports that are written elsewhere
   * explain it. A computed import could have reached any file, and then only the entry is left out.
   */
  private findUse(module: string, loaded: Versions): Use {
    const { entry, graph } = this
    const named = this.named(module)
    const roots = [entry ?? module, ...Array.from(modules.values(), ({ file }) => file)]
    const explained = graph.reachedFrom(roots.filter((file) => loaded.has(file)))
    const unexplained = [...loaded.keys()].filter((file) => !explained.has(file))
    const setUp = entry && loaded.has(entry) ? graph.importedForEffect(entry) : []
    const reached = graph.reachedFrom([...named.keys(), ...unexplained, ...setUp])
    const isComplete = graph.isComplete(reached)
    const versions = new Map(named)
    for (const [file, hash] of loaded) {
      if (wasTemporary(file, module)) continue
      if (reached.has(file) || (!isComplete && file !== entry)) versions.set(file, hash)
    }

    const started = graph.startedBy(reached)
    const aliases = isComplete ? [] : aliasFiles(module).filter((file) => !versions.has(file))
    const unseen = [...started.files, ...aliases]
    if (!started.isComplete || (!isComplete && !this.seesLoads)) {
      const scripts = filesBelow(projectOf(module), (name) => SCRIPT_FILE.test(name))
      if (scripts === undefined) versions.set(projectOf(module), UNKNOWN_VERSION)
      else unseen.push(...scripts.filter((file) => file !== entry && !versions.has(file)))
    }
    for (const [file, hash] of this.onDisk(unseen)) addVersion(versions, file, hash)
    return { versions, unseen }
  }
}

/** Whether it is code that a job has written, loaded and removed, as opposed to the user's. */
function wasTemporary(file: string, module: string): boolean {
  const isIn = (folder: string): boolean => file.startsWith(folder + sep)
  return isIn(tmpdir()) && !existsSync(file) && !isIn(projectOf(module))
}

/** The versions by their paths from a module, so that a project can be moved, in a fixed order. */
export function seenFrom(
  module: string,
  versions: Iterable<readonly [file: string, hash: string]>,
): [path: string, hash: string][] {
  const entries = Array.from(versions, ([file, hash]): [string, string] => [
    relative(dirname(module), file),
    hash,
  ])
  return entries.sort(([a], [b]) => (a < b ? -1 : 1))
}

/** All the files of several parts. One that ran in two versions has an unknown one. */
export function joinVersions(parts: Iterable<Versions>): Versions {
  const distinct = [...new Set(parts)]
  if (distinct.length <= 1) return distinct[0] ?? NO_FILES
  const joined = new Map<string, string>()
  for (const part of distinct) for (const [file, hash] of part) addVersion(joined, file, hash)
  return joined
}

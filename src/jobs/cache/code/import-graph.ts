import { findImports, type Imports } from '../../../wire/code/imports.js'
import { parseModule } from '../../../wire/code/parse.js'
import { importsOf, pinnedSource, readDisk } from '../../../wire/code/sources.js'
import { type Starts, startsIn } from './started-scripts.js'

/**
 * What the text of the user's files says about the files that they run. It pins nothing, since a
 * file that is pinned is sent to runners as it was at that moment.
 */
export class ImportGraph {
  private readonly imports = new Map<string, Imports>()
  private readonly starts = new Map<string, Starts>()

  /** These files, and all that they import. */
  reachedFrom(files: readonly string[]): Set<string> {
    const reached = new Set(files)
    for (const file of reached) for (const one of this.importsIn(file).found) reached.add(one.file)
    return reached
  }

  /** Whether the text of these files names all that they import. */
  isComplete(files: Iterable<string>): boolean {
    return Array.from(files).every((file) => this.importsIn(file).isComplete)
  }

  /** The files of statements such as `import './setup.js'`, which work as preloads do. */
  importedForEffect(file: string): string[] {
    const statements = parseModule({ file, content: contentOf(file) })?.module.staticImports ?? []
    const bare = statements.filter(({ entries }) => entries.length === 0)
    return this.importsIn(file)
      .found.filter(({ specifier }) => bare.some((one) => one.moduleRequest.value === specifier))
      .map((one) => one.file)
  }

  /** What these files run in other threads and processes. `isComplete` is false if there may be more. */
  startedBy(files: ReadonlySet<string>): { files: Set<string>; isComplete: boolean } {
    const started = new Set<string>()
    const pending = new Set(files)
    let isComplete = true
    for (const file of pending) {
      const { scripts, hasComputedScript, sendsFunctions } = this.startsIn(file)
      if (hasComputedScript || (sendsFunctions && !this.isComplete(files))) isComplete = false
      for (const one of this.reachedFrom(scripts)) {
        started.add(one)
        pending.add(one)
      }
    }
    return { files: started, isComplete: isComplete && this.isComplete(started) }
  }

  private importsIn(file: string): Imports {
    const pinned = pinnedSource(file)
    if (pinned) return { found: importsOf(pinned), isComplete: !pinned.loadsUnseen }
    return remember(this.imports, file, () => findImports(file, contentOf(file)))
  }

  private startsIn(file: string): Starts {
    return remember(this.starts, file, () => startsIn(file, contentOf(file)))
  }
}

function contentOf(file: string): Buffer {
  return pinnedSource(file)?.content ?? readDisk(file) ?? Buffer.of()
}

export function remember<K, V>(known: Map<K, V>, key: K, make: () => V): V {
  if (!known.has(key)) known.set(key, make())
  return known.get(key)!
}

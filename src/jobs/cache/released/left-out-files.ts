// A key of the first scheme could leave out files that matter. Nothing says what they held when a
// result was stored, so the only evidence is their times.
import { type Stats, statSync } from 'node:fs'

/** The files of a project that is copied or checked out appear within this time of its folder. */
const COPYING_PROJECT_MS = 60_000
/** A file that is changed later than this after it appeared has been edited. */
const COPYING_FILE_MS = 250

export type Verdict =
  { readonly state: 'unchanged' } | { readonly state: 'changed' | 'copied'; readonly file: string }

export class LeftOutFiles {
  private readonly times: readonly (readonly [file: string, stats: Stats | undefined])[]
  /** When the project's folder was made, or 0 if the file system does not say. */
  private readonly madeAt: number
  private readonly lastChange: number

  constructor(
    readonly files: readonly string[],
    project: string,
  ) {
    this.times = files.map((file) => [file, statsOf(file)])
    this.madeAt = statsOf(project)?.birthtimeMs ?? 0
    this.lastChange = this.times.reduce(
      (last, [, stats]) => Math.max(last, stats?.ctimeMs ?? Infinity),
      -Infinity,
    )
  }

  /**
   * What has become of them since `time`. In a copy of the project that was made later, every file
   * is new, edited or not. Such a file is `copied`, unless the copy has kept an earlier `mtime`.
   */
  since(time: number): Verdict {
    let verdict: Verdict = { state: 'unchanged' }
    for (const [file, stats] of this.lastChange < time ? [] : this.times) {
      if (stats && stats.ctimeMs < time) continue
      if (!stats || this.madeAt < time || !this.cameWithCopy(stats))
        return { state: 'changed', file }
      if (stats.mtimeMs >= time) verdict = { state: 'copied', file }
    }
    return verdict
  }

  private cameWithCopy({ birthtimeMs, mtimeMs }: Stats): boolean {
    return birthtimeMs < this.madeAt + COPYING_PROJECT_MS && mtimeMs < birthtimeMs + COPYING_FILE_MS
  }
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path)
  } catch {
    return undefined
  }
}

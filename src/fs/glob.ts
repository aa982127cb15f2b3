import type { Dirent } from 'node:fs'
import { lstat, readdir, stat } from 'node:fs/promises'
import { hasCode, operation, unlessMissing } from './operation.js'
import { hasWildcard, nameTest } from './pattern.js'
import { PurePath } from './pure-path.js'

/** As in pathlib, a search passes over what it may not read. */
async function ifReachable<T>(lookUp: () => Promise<T>): Promise<T | undefined> {
  try {
    return await operation(() => unlessMissing(lookUp()))
  } catch (error) {
    if (hasCode(error, 'EACCES', 'EPERM')) return undefined
    throw error
  }
}

function byName(a: Dirent, b: Dirent): number {
  return a.name < b.name ? -1 : 1
}

async function entriesOf(folder: PurePath): Promise<Dirent[]> {
  const entries = await ifReachable(() => readdir(String(folder), { withFileTypes: true }))
  return entries?.sort(byName) ?? []
}

/** What lies at `parts` below `path`. An empty last part asks for a folder. */
async function* select<P extends PurePath>(path: P, parts: string[]): AsyncGenerator<P> {
  const [part, ...rest] = parts
  if (part === undefined) {
    yield path
  } else if (part === '') {
    if ((await ifReachable(() => stat(String(path))))?.isDirectory()) yield path
  } else if (part === '**') {
    yield* select(path, rest.length > 0 ? rest : [''])
    for (const entry of await entriesOf(path)) {
      // A link to a folder is not a folder here, so a loop of links ends.
      if (entry.isDirectory()) yield* select(path.join(entry.name), parts)
    }
  } else if (hasWildcard(part)) {
    const fits = nameTest(part)
    for (const entry of await entriesOf(path)) {
      const leadsOn = rest.length === 0 || entry.isDirectory() || entry.isSymbolicLink()
      if (leadsOn && fits(entry.name)) yield* select(path.join(entry.name), rest)
    }
  } else if (await ifReachable(() => lstat(String(path.join(part))))) {
    yield* select(path.join(part), rest)
  }
}

/** The paths below `base` that fit `pattern`, at any depth if `recursive`. */
export async function glob<P extends PurePath>(
  base: P,
  pattern: string,
  recursive: boolean,
): Promise<P[]> {
  const written = new PurePath(pattern)
  const parts = [...(recursive ? ['**'] : []), ...written.parts]
  if (written.isAbsolute() || parts.length === 0) {
    throw new RangeError(`A pattern must be relative and not empty, but got '${pattern}'.`)
  }
  if (parts.some((part) => part !== '**' && part.includes('**'))) {
    throw new RangeError(`In the pattern '${pattern}', ** must stand alone, as in '**/*.txt'.`)
  }
  // Two `**` can reach one path in two ways.
  const found = new Map<string, P>()
  for await (const path of select(base, pattern.endsWith('/') ? [...parts, ''] : parts)) {
    found.set(String(path), path)
  }
  return [...found.values()]
}

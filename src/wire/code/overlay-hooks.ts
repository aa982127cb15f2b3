// Module hooks that serve a snapshot's files to `import`. They run on Node's hooks thread.
import { existsSync, readFileSync } from 'node:fs'
import type { LoadHook, ModuleFormat, ResolveHook } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

import { serveToLoaders } from './loader-reads.js'
import type { Source } from './sources.js'

const served = new Map<string, Source>()

export function initialize(sources: readonly Source[]): void {
  if (served.size === 0) serveToLoaders(served)
  // A Buffer arrives on this thread as a plain Uint8Array.
  for (const source of sources)
    served.set(source.file, { ...source, content: Buffer.from(source.content) })
}

function sourceAt(url: string | undefined): Source | undefined {
  return url?.startsWith('file:') ? served.get(fileURLToPath(url)) : undefined
}

/** Where to look for a package when the importer's own folder is not on this machine. */
export function fallbackImporters(): string[] {
  return [join(process.cwd(), 'index.js'), __filename]
}

export function formatOf({ file, packageType }: Source): ModuleFormat | undefined {
  if (file.endsWith('.json')) return 'json'
  if (/\.m[jt]s$/.test(file)) return 'module'
  if (/\.c[jt]s$/.test(file)) return 'commonjs'
  return packageType as ModuleFormat | undefined
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const importer = sourceAt(context.parentURL)
  const named = importer?.imports?.find((entry) => entry.specifier === specifier)?.file
  const target = sourceAt(specifier) ?? served.get(named ?? '')
  if (target && !existsSync(target.file)) {
    const url = sourceAt(specifier) ? specifier : pathToFileURL(target.file).href
    return {
      url,
      format: /\.[cm]?tsx?$/.test(url) ? undefined : formatOf(target),
      shortCircuit: true,
    }
  }
  try {
    return await next(specifier, context)
  } catch (error) {
    if (!importer || /^[./]/.test(specifier)) throw error
    for (const file of fallbackImporters()) {
      try {
        return await next(specifier, { ...context, parentURL: pathToFileURL(file).href })
      } catch {
        // The first error is the one that names the real importer.
      }
    }
    throw error
  }
}

export const load: LoadHook = async (url, context, next) => {
  const source = sourceAt(url)
  if (!source) return next(url, context)
  const { content } = source
  const onDisk = existsSync(source.file) ? readFileSync(source.file) : undefined
  if (onDisk?.equals(content)) return next(url, context)
  // Node's own hook takes a source from the context, so loaders such as tsx still transform it.
  const supplied = { ...context, source: content }
  let loaded
  try {
    loaded = await next(url, supplied)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_UNKNOWN_FILE_EXTENSION') throw error
    loaded = await next(url, { ...supplied, format: formatOf(source) ?? 'module' })
  }
  if (!loaded.source) return { ...loaded, source: content }
  if (onDisk?.equals(Buffer.from(loaded.source as Uint8Array))) {
    throw new Error(`${source.file} has changed, and this loader cannot use the snapshot of it.`)
  }
  return loaded
}

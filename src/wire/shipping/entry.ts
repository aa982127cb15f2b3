import { realpathSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'

let entries: Set<string | undefined> | undefined

/** Whether Node, or a launcher such as pm2, was started with this file. */
export function isEntry(file: string): boolean {
  entries ??= new Set([
    require.main?.filename,
    ...[process.argv[1], process.env.pm_exec_path].map(resolved),
  ])
  return entries.has(file)
}

/** Node finds its entry as `require` would: through links, and with an extension added. */
function resolved(path: string | undefined): string | undefined {
  try {
    return path && realpathSync.native(createRequire(__filename).resolve(resolve(path)))
  } catch {
    return undefined
  }
}

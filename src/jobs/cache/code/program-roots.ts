// The files from which a program's loading starts.
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { isUserFile } from '../../../wire/code/ownership.js'

const PRELOAD_FLAG = /^(?:-r|--require|--import|--(?:experimental[-_])?loader)(?:=(.*))?$/s

/** The program may have left the folder in which Node resolved its arguments. */
function resolveAtStart(specifier: string): string | undefined {
  for (const folder of [process.cwd(), process.env.PWD ?? '/']) {
    try {
      const request = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier
      return createRequire(join(folder, 'index.js')).resolve(request)
    } catch {
      // It is a package for `import` only, or was named from elsewhere.
    }
  }
  return undefined
}

export function entryFile(): string | undefined {
  return process.argv[1] === undefined ? undefined : resolveAtStart(process.argv[1])
}

/** The user's files that Node's flags load into this process and into its runners. */
export function preloadedFiles(): string[] {
  const options = process.env.NODE_OPTIONS?.match(/(?:"[^"]*"|[^ "])+/g) ?? []
  const words = [...options.map((word) => word.replaceAll('"', '')), ...process.execArgv]
  return words.flatMap((word, at) => {
    const flag = PRELOAD_FLAG.exec(word)
    const file = flag && resolveAtStart(flag[1] ?? words[at + 1] ?? '')
    return file?.startsWith('/') && isUserFile(file) ? [file] : []
  })
}

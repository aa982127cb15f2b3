// Where a function is, as keys and labels have it. Stored keys depend on every choice made here.
import { readFileSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Definition } from '../../../wire/index.js'

export function fileOf(definition: Definition): string {
  const { module } = definition
  return module ? fileURLToPath(module) : definition.place().replace(/:\d+:\d+$/, '')
}

/** The function's file, as keys and labels have it. */
export function pathOf(definition: Definition, version: string | number | undefined): string {
  const file = fileOf(definition)
  // With no code in the key, only the whole path tells the files of unnamed projects apart.
  if (version !== undefined) return pathInPackage(file) ?? file
  return pathInPackage(file) ?? slashed(relative(dirname(process.argv[1] ?? '.'), file))
}

/** A module that is imported under two queries is two modules. */
export function queryOf({ module }: Definition): string {
  return module ? new URL(module).search : ''
}

function slashed(path: string): string {
  return path.replaceAll(sep, '/')
}

/** The name of the nearest package that has one, and the file's path in it. */
function pathInPackage(file: string): string | undefined {
  if (!isAbsolute(file)) return undefined
  for (let folder = file; folder !== dirname(folder);) {
    folder = dirname(folder)
    try {
      const { name } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as {
        name?: unknown
      }
      if (typeof name === 'string' && name) return `${name}/${slashed(relative(folder, file))}`
    } catch {
      // Most folders have no package.json.
    }
  }
  return undefined
}

// Which function a result belongs to. Stored keys depend on every choice made here.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { pinnedSource } from '../../wire/code/sources.js'
import { type Definition, definitionsIn, referenceTo } from '../../wire/index.js'
import { declarationOf } from './declaration.js'
import { refusal } from './error.js'
import type { Label } from './store/record.js'
import type { UsedCode } from './used-code.js'

/** One revision of one function. */
export interface Identity {
  /** What its keys are made from, besides the arguments. */
  readonly digest: Buffer
  readonly label: Label
  readonly hasCarriedValues: boolean
}

/** `args` are in the canonical encoding. */
export function keyOf({ digest }: Pick<Identity, 'digest'>, args: Buffer): Buffer {
  return createHash('sha256').update(digest).update(args).digest()
}

/** @throws CacheError, which shows the fix, if the function could be taken for another. */
export function identify(
  definition: Definition,
  version: string | number | undefined,
  code: UsedCode,
): Identity {
  const file = pathOf(definition, version)
  const hash = version === undefined ? hashCode(definition, code) : ''
  const place = file + queryOf(definition)
  const parts =
    version === undefined
      ? ['code 2', place, definition.name, definition.key, hash]
      : ['version 2', place, lastingName(definition), String(version)]
  const name = definition.name || declarationOf(definition).variable || 'anonymous'
  const revision = version === undefined ? `code ${hash.slice(0, 8)}` : `version ${version}`
  return { digest: digestOf(parts), label: { name, file, revision }, hasCarriedValues: false }
}

export function digestOf(parts: readonly string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest()
}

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

const NOT_AT_TOP =
  'it is not defined at the top level of a file, so what it closes over is unknown. ' +
  'Move it there, or vouch for it with the options name and version.'

function hashCode(definition: Definition, code: UsedCode): string {
  if (definition.module === undefined) throw refusal(definition, NOT_AT_TOP)
  try {
    referenceTo(definition)
  } catch (cause) {
    const reason = 'its file is a test, or has changed since the program started.'
    throw refusal(
      definition,
      `${reason} Move it to a module of its own, or give it a version.`,
      cause,
    )
  }
  const hash = createHash('sha256')
  for (const file of code.named(fileOf(definition)).keys()) {
    const { content } = pinnedSource(file)!
    hash.update(`${content.length}:`).update(content)
  }
  return hash.digest('hex')
}

/**
 * What a function with a version is known by. Its position and its rank are no part of that: after
 * an edit they may be another function's.
 */
function lastingName(definition: Definition): string {
  const { module, name, fn } = definition
  if (module === undefined && name === '') throw refusal(definition, NOT_AT_TOP)
  let rivals = module ? definitionsIn(module).filter((other) => other.fn !== fn) : []
  for (const [rank, own] of declarationOf(definition).names.entries()) {
    rivals = rivals.filter((rival) => declarationOf(rival).names[rank] === own)
    if (rivals.length === 0) return own
  }
  throw refusal(
    definition,
    'it has a version, but only its position tells it from another function in its file, and an ' +
      'edit may change that. Give each a name of its own: delayed(fn, { name, version }).',
  )
}

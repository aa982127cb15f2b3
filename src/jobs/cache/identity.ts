// Which function a result belongs to. Stored keys depend on every choice made here.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { sourceOf } from '../../wire/code/sources.js'
import { codeHash, type Definition, definitionsIn, encodeCanonical } from '../../wire/index.js'
import { textHash } from '../../wire/shipping/definition.js'
import { CacheError } from './error.js'
import type { Label } from './store/record.js'

/** One revision of one function. */
export interface Identity {
  /** What its keys are made from, besides the arguments. */
  readonly digest: Buffer
  readonly label: Label
}

export function keyOf({ digest }: Pick<Identity, 'digest'>, args: readonly unknown[]): Buffer {
  return createHash('sha256').update(digest).update(encodeCanonical(args, 'args')).digest()
}

/** @throws CacheError, which shows the fix, if the function could be taken for another. */
export function identify(definition: Definition, version: string | number | undefined): Identity {
  const { module } = definition
  const file = module ? fileURLToPath(module) : definition.place().replace(/:\d+:\d+$/, '')
  const name = definition.name || variableOf(definition) || 'anonymous'
  if (version !== undefined) {
    // With no code in the key, only the whole path tells the files of unnamed projects apart.
    const path = pathInPackage(file) ?? file
    const parts = ['version', path + queryOf(module), lastingName(definition), String(version)]
    return { digest: digestOf(parts), label: { name, file: path, revision: `version ${version}` } }
  }
  const code = hashCode(definition)
  const path = pathInPackage(file) ?? slashed(relative(dirname(process.argv[1] ?? '.'), file))
  return {
    digest: digestOf(['code', path + queryOf(module), definition.name, definition.key, code]),
    label: { name, file: path, revision: `code ${code.slice(0, 8)}` },
  }
}

export function refusal(definition: Definition, reason: string, cause?: unknown): CacheError {
  const title = `The function ${definition.name ? `${definition.name} ` : ''}at ${definition.place()}`
  return new CacheError(`${title} cannot be cached: ${reason}`, cause ? { cause } : undefined)
}

function digestOf(parts: readonly string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest()
}

/** A module that is imported under two queries is two modules. */
function queryOf(module: string | undefined): string {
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
  'it is not defined at the top level of a file, above run, so what it closes over is unknown. ' +
  'Move it there, or vouch for it with the options name and version.'

function hashCode(definition: Definition): string {
  if (definition.module === undefined) throw refusal(definition, NOT_AT_TOP)
  try {
    return codeHash(definition)
  } catch (cause) {
    const reason = 'its file is a test, or has changed since the program started.'
    throw refusal(
      definition,
      `${reason} Move it to a module of its own, or give it a version.`,
      cause,
    )
  }
}

/**
 * As few of a function's traits as set it apart in its module. Its position and its rank are no
 * such traits: after an edit they may be another function's.
 */
function lastingName(definition: Definition): string {
  if (definition.module === undefined) {
    if (definition.name === '') throw refusal(definition, NOT_AT_TOP)
    return `inner ${definition.name}`
  }
  let rivals = definitionsIn(definition.module).filter(({ fn }) => fn !== definition.fn)
  const traits: string[] = []
  for (const [kind, read] of TRAITS) {
    const trait = read(definition)
    rivals = rivals.filter((rival) => read(rival) === trait)
    if (trait) traits.push(`${kind} ${trait}`)
    if (trait && rivals.length === 0) return traits.join(', ')
  }
  throw refusal(
    definition,
    'it has a version, but only its position tells it from another function in its file, and an ' +
      'edit may change that. Give each a name of its own: delayed(fn, { name, version }).',
  )
}

const TRAITS: readonly (readonly [kind: string, read: (definition: Definition) => string])[] = [
  ['name', ({ name }) => name],
  ['variable', variableOf],
  ['text', ({ fn }) => textHash(fn)],
]

// A minifier deals its names out anew at each build. It also drops the spaces that this asks for.
const DECLARED_CALL =
  /(?:\b(?:const|let|var)\s+|\bexports\.)([\p{ID_Continue}$]+)(?:\s*:[^=\n]+)?\s=\s+(?:\(0, )?[\w$.]+\)?(?=\s*[(<])/gu

/** The `x` of `const x = delayed(…)`, unless the file declares another such `x`. */
function variableOf({ module, key }: Definition): string {
  const position = /(\d+):(\d+)\//.exec(key)
  const text = module && sourceOf(fileURLToPath(module))?.content.toString()
  if (!position || !text) return ''
  const before = text.split('\n', Number(position[1]) - 1)
  const offset = before.reduce((sum, line) => sum + line.length + 1, Number(position[2]) - 1)
  const calls = [...text.matchAll(DECLARED_CALL)]
  const own = calls.find(({ index, 0: all }) => index <= offset && offset <= index + all.length)
  if (own === undefined) return ''
  const startsLine = ({ index }: RegExpExecArray): boolean =>
    /^(export )?$/.test(text.slice(text.lastIndexOf('\n', index) + 1, index))
  // A local variable, or a line that is commented out, does not rival one of the top level.
  const hasRival = calls.some(
    (call) => call !== own && call[1] === own[1] && (startsLine(call) || !startsLine(own)),
  )
  return hasRival ? '' : own[1]!
}

// A function's digest in the first scheme of keys. Results that were stored under it are still
// looked for, so none of this may change.
import { createHash } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { sourceOf } from '../../../wire/code/sources.js'
import { type Definition, definitionsIn } from '../../../wire/index.js'
import { textHash } from '../../../wire/shipping/definition.js'
import { digestOf } from '../identity.js'
import { fileOf, pathOf, queryOf } from '../naming/place.js'
import type { Label } from '../store/record.js'
import { type Contents, releasedFiles } from './files.js'

export interface ReleasedIdentity {
  readonly digest: Buffer
  readonly label: Pick<Label, 'file' | 'revision'>
  /** Without a version: the files that the digest covers. */
  readonly files?: Contents
  /** With a version: what the function was known by, out of name, variable and text. */
  readonly traits?: readonly string[]
}

/** Each identity that the function may have had. */
export function releasedIdentities(
  definition: Definition,
  version: string | number | undefined,
): ReleasedIdentity[] {
  const path = pathOf(definition, version)
  const place = path + queryOf(definition)
  if (version !== undefined) {
    // A function that is defined after `run` counted as a closure.
    const inner = definition.name ? [[`inner ${definition.name}`]] : []
    return [...(definition.module ? lastingName(definition) : []), ...inner].map((traits) => ({
      digest: digestOf(['version', place, traits.join(', '), String(version)]),
      label: { file: path, revision: `version ${version}` },
      traits: traits.map((trait) => trait.split(' ', 1)[0]!.replace('inner', 'name')),
    }))
  }
  const byCode = new Map(releasedFiles(fileOf(definition)).map((files) => [hashOf(files), files]))
  return Array.from(byCode, ([code, files]) => ({
    digest: digestOf(['code', place, definition.name, definition.key, code]),
    label: { file: path, revision: `code ${code.slice(0, 8)}` },
    files,
  }))
}

function hashOf(files: Contents): string {
  const hash = createHash('sha256')
  for (const content of files.values()) hash.update(`${content.length}:`).update(content)
  return hash.digest('hex')
}

/** As few of a function's traits as set it apart in its module: one list of them, or none. */
function lastingName(definition: Definition): string[][] {
  let rivals = definitionsIn(definition.module!).filter(
    ({ fn, isLate }) => fn !== definition.fn && !isLate,
  )
  const traits: string[] = []
  for (const [kind, read] of TRAITS) {
    const trait = read(definition)
    rivals = rivals.filter((rival) => read(rival) === trait)
    if (trait) traits.push(`${kind} ${trait}`)
    if (trait && rivals.length === 0) return [traits]
  }
  return []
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

import { fileURLToPath } from 'node:url'

import { includeInSnapshots, type Manifest, manifestOf, takeSnapshot } from '../code/snapshot.js'
import { importsOf, type Source, sourceOf, withImports } from '../code/sources.js'
import { ShippingError } from '../errors.js'
import { requestsIn } from '../syntax/specifiers.js'
import { type Definition, modules, moduleUrl } from './modules.js'

/** Plain data with which another process loads the same version of a module. */
export interface ModuleReference {
  /** Its URL. */
  readonly module: string
  readonly commonjs: boolean
  /** Its own file, then the user's files that it imports. */
  readonly files: Manifest
  /** Those of `files` that may be loaded only later, by `import()` or `require`. */
  readonly deferred: readonly (readonly [file: string, by: string])[]
  /** The id of a snapshot that holds `files`. */
  readonly snapshot: string
}

/** Plain data with which another process finds a function. */
export interface FunctionReference extends ModuleReference {
  readonly key: string
  readonly name: string
  readonly kind: string
  readonly place: string
}

const TEST_RUNNERS = /^(node:test|ava|vitest|tap|tape|uvu|mocha|@jest\/globals|@playwright\/test)$/
const references = new WeakMap<Definition, FunctionReference>()

/** A reference to a module given by path or URL, for `loadModule` in another process. */
export function referenceToModule(module: string | URL): ModuleReference {
  const url = moduleUrl(module)
  const file = fileURLToPath(url)
  includeInSnapshots(file)
  const sources = withImports([file])
  return {
    module: url,
    commonjs: modules.get(url)?.commonjs ?? false,
    files: manifestOf(sources),
    deferred: sources
      .flatMap(importsOf)
      .flatMap(({ file, by }) => (by === 'statement' ? [] : [[file, by] as const])),
    snapshot: takeSnapshot().id,
  }
}

/**
 * The reference for `loadFunction` in another process: the same object at each call.
 *
 * @throws ShippingError, which shows the fix, if no other process could find the function.
 */
export function referenceTo(definition: Definition): FunctionReference {
  let reference = references.get(definition)
  if (!reference) {
    const obstacle = obstacleTo(definition)
    if (obstacle) {
      throw new ShippingError(
        `${titleOf(definition.name, definition.place())} cannot be sent to another process or thread: ${obstacle}`,
      )
    }
    const { key, name, kind } = definition
    reference = {
      ...referenceToModule(definition.module!),
      key,
      name,
      kind,
      place: definition.place(),
    }
    references.set(definition, reference)
  }
  return reference
}

export function titleOf(name: string, place: string): string {
  return `The function ${name ? `${name} ` : ''}at ${place}`
}

function obstacleTo({ obstacle, module, kind, name }: Definition): string | undefined {
  const variable = /^[a-z_$][\w$]*$/i.test(name) ? name : 'work'
  const example = `const ${variable} = ${kind === 'export' ? 'remote' : kind}((input) => …)`
  const ownModule = `Move it to a module of its own, and import that:\n\n    export ${example}\n`
  const record = modules.get(module ?? '')
  if (obstacle === 'late') {
    return (
      'it is defined after its module first calls run (or openMission, openActorNursery, ' +
      'openRootActor or toThread), and the other side stops loading the module there. ' +
      `Move it above that call:\n\n    ${example}\n    await run(…)\n`
    )
  }
  if (obstacle === 'nested' && (process.env.JEST_WORKER_ID ?? process.env.VITEST)) {
    return (
      'it is defined inside another function, or in a module that the test runner evaluates ' +
      "itself. Define it at the top level of a module of its own, which Node's own loader loads" +
      (process.env.VITEST
        ? ". In Vitest's configuration:\n\n    test: { server: { deps: { external: [/\\/jobs\\./] } } }\n"
        : '.')
    )
  }
  if (obstacle === 'nested') {
    return (
      'it is defined inside another function, and a closure cannot travel. Define it at the top ' +
      `level of a module, and pass what it needs as arguments:\n\n    ${example}\n`
    )
  }
  const source = record && sourceOf(record.file)
  if (!source)
    return `it is defined in eval, the REPL or standard input, which no file holds. ${ownModule}`
  if (isTestFile(source)) {
    return `it is defined in a test file, and loading that elsewhere would run the tests again. ${ownModule}`
  }
  return record.stale
    ? `${record.file} has changed since the program started. Restore it, or start the program again.`
    : undefined
}

function isTestFile(source: Source): boolean {
  const text = source.content.toString()
  const hasGlobals = 'describe' in globalThis || 'suite' in globalThis
  if (hasGlobals && /^(describe|suite|it|test)[.(]/m.test(text)) return true
  return (requestsIn(source) ?? []).some(
    ({ specifier, by }) => by !== 'import()' && TEST_RUNNERS.test(specifier ?? ''),
  )
}

/**
 * SHA-256, in hexadecimal, of the user's code that a definition may use: its module and all that
 * this imports. Moving the project to another folder does not change it.
 */
export function codeHash(definition: Definition): string {
  const { createHash } = require('node:crypto') as typeof import('node:crypto')
  const hash = createHash('sha256')
  for (const { content } of withImports([fileURLToPath(referenceTo(definition).module)])) {
    hash.update(`${content.length}:`).update(content)
  }
  return hash.digest('hex')
}

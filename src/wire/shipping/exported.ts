import { isAbsolute } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

import { ShippingError } from '../errors.js'
import { definitionOf, textHash } from './definition.js'
import { evaluate } from './loading.js'
import { type Callable, type Definition, recordOf } from './modules.js'
import type { FunctionReference } from './reference.js'

const found = new WeakMap<Callable, Promise<Definition>>()

/**
 * The definition of any function that another process can find: one that `definitionOf` knows, or
 * a plain one that is exported by the module in which it is written.
 *
 * @throws ShippingError for any other.
 */
export async function exportedDefinition(fn: Callable): Promise<Definition> {
  if (typeof fn !== 'function') throw new TypeError(`Expected a function, but got ${typeof fn}.`)
  const known = definitionOf(fn) ?? found.get(fn)
  if (known) return known
  const finding = findExport(fn)
  found.set(fn, finding)
  return finding
}

async function findExport(fn: Callable): Promise<Definition> {
  const script = scriptOf(fn)
  const url = script && isAbsolute(script) ? pathToFileURL(script).href : script
  if (url?.startsWith('file:')) {
    const file = fileURLToPath(url)
    const commonjs = file in require.cache
    recordOf(url, commonjs)
    const exports: unknown = commonjs
      ? require.cache[file]?.exports
      : (await evaluate(url, false)).exports
    const name =
      exports === fn ? '' : Object.entries(exports ?? {}).find(([, value]) => value === fn)?.[0]
    if (name !== undefined) return definitionFor(fn, url, name)
  }
  throw new ShippingError(
    `The function ${fn.name || 'given'} cannot be sent to another process or thread: it is not ` +
      'exported by a module that has finished loading. Export it from a module of its own, or ' +
      `mark it at the top level:\n\n    const ${fn.name || 'work'} = remote((input) => …)\n`,
  )
}

function definitionFor(fn: Callable, module: string, exportName: string): Definition {
  const key = `${textHash(fn)}/${exportName}`
  return {
    fn,
    name: exportName || fn.name,
    kind: 'export',
    module,
    key,
    place: () => fileURLToPath(module),
  }
}

/** The other side of `exportedDefinition`. */
export function exportedAs(
  { module, key }: FunctionReference,
  exports: unknown,
): Definition | undefined {
  const name = key.slice(key.indexOf('/') + 1)
  const fn = name === '' ? exports : (exports as Record<string, unknown> | undefined)?.[name]
  const definition =
    typeof fn === 'function' ? definitionFor(fn as Callable, module, name) : undefined
  return definition?.key === key ? definition : undefined
}

/** The script in which a function is written. Only the inspector knows; this opens no port. */
function scriptOf(fn: Callable): string | undefined {
  const { Session } = require('node:inspector') as typeof import('node:inspector')
  const session = new Session()
  const scripts = new Map<string, string>()
  const handle = '__grainSchedulerInspected'
  let scriptId = ''
  session.connect()
  Reflect.set(globalThis, handle, fn)
  try {
    // A session on its own thread answers before `post` returns.
    session.on('Debugger.scriptParsed', ({ params }) => scripts.set(params.scriptId, params.url))
    session.post('Debugger.enable')
    session.post('Runtime.evaluate', { expression: handle }, (_, { result }) => {
      session.post('Runtime.getProperties', { objectId: result.objectId! }, (_, reply) => {
        const location = reply.internalProperties?.find(
          ({ name }) => name === '[[FunctionLocation]]',
        )
        scriptId = (location?.value?.value as { scriptId: string } | undefined)?.scriptId ?? ''
      })
    })
  } finally {
    Reflect.deleteProperty(globalThis, handle)
    session.disconnect()
  }
  return scripts.get(scriptId)
}

// A bundler turns a module that is imported on demand into a function. What such a module defines
// is at a top level as the user wrote it, and another process gets there by calling that function.
import { loadedFiles } from '../code/loaded.js'
import { sourceOf } from '../code/sources.js'
import { calleeOf } from '../effects/callees.js'
import { assignmentsOf, syntaxAround, syntaxOf, variableOf } from '../syntax/module-syntax.js'
import {
  bare,
  type CallNode,
  functionAround,
  type FunctionNode,
  isCall,
  isFunction,
  keyOf,
  literalOf,
  methodOf,
  type Node,
  targetsOf,
  walk,
} from '../syntax/nodes.js'
import type { Starter } from './rewrite.js'

export interface LazyModule {
  /** How many of the calls that led to the definition are inside the module. */
  readonly depth: number
  /** The declaration, in the bundle's main file, of the function that loads it. */
  readonly loader: Node
  readonly starter: Starter
}

/** `calls` led to a definition, and the innermost comes first. */
export function lazyModuleAround(calls: readonly (CallNode | undefined)[]): LazyModule | undefined {
  for (const [index, call] of calls.entries()) {
    const body = call && functionAround(call)
    const found = body && (initializerOf(body) ?? webpackModuleOf(body, calls[index + 1]))
    if (found) return { ...found, depth: index + 1 }
  }
  return undefined
}

/** esbuild and Rolldown write `var init = once(body)`, where `once` keeps its state in parameters. */
function initializerOf(body: FunctionNode): Omit<LazyModule, 'depth'> | undefined {
  const given = body.parent!.type === 'Property' ? body.parent!.parent! : body
  const call = given.parent!
  const declarator = call.parent
  if (!isCall(call) || call.arguments.length !== 1 || declarator?.type !== 'VariableDeclarator')
    return undefined
  const once = calleeOf(call.callee)
  if (!isFunction(once) || once.params.length < 2 || declarator.id.type !== 'Identifier')
    return undefined
  const state = variableOf(targetsOf(once.params[1]!)[0]!)
  if (!state || assignmentsOf(state).length < 2) return undefined
  return {
    loader: declarator,
    starter: { at: declarator.parent!.end, code: `${declarator.id.name}()` },
  }
}

/** Webpack keeps each module in a table, from which its `require` calls it. */
function webpackModuleOf(
  body: FunctionNode,
  caller: CallNode | undefined,
): Omit<LazyModule, 'depth'> | undefined {
  const id = body.parent!.type === 'Property' ? keyOf(body.parent!) : undefined
  const loader = caller && functionAround(caller)
  if (id === undefined || loader?.type !== 'FunctionDeclaration' || loader.params.length !== 1)
    return undefined
  const last = caller!.arguments.at(-1)
  if (!last || variableOf(last) !== variableOf(loader.id!)) return undefined
  const { name } = loader.id!
  const asked = importOf(id, syntaxAround(loader).file)
  const code = asked
    ? `((${asked.name})=>${asked.text})(${name})`
    : `${name}(${JSON.stringify(id)})`
  return { loader, starter: { at: loader.end, code } }
}

/** What an `import()` has become: `require.e(chunk).then(require.bind(require, id))`. */
function importOf(id: string, mainFile: string): { name: string; text: string } | undefined {
  for (const file of new Set([mainFile, ...loadedFiles()])) {
    const source = sourceOf(file)
    const syntax = source && syntaxOf(source)
    if (!syntax) continue
    let found: { name: string; text: string } | undefined
    walk(syntax.program, (node) => {
      const then = isCall(node) && methodOf(node) === 'then' ? node.arguments[0] : undefined
      const load = isFunction(then) ? then.body : then
      if (found || !isCall(load) || literalOf(load.arguments[isFunction(then) ? 0 : 1]) !== id)
        return
      const loader = bare(isFunction(then) ? load.callee : load.arguments[0]!)
      // It must fit on one line, as every edit does.
      const text = syntax.text.slice(node.start, node.end).replace(/\s+/g, ' ')
      if (loader.type === 'Identifier') found = { name: loader.name, text }
    })
    if (found) return found
  }
  return undefined
}

// Whether two calls are about the same file, as far as their text shows.
import { originOf, syntaxAround, variableOf } from '../syntax/module-syntax.js'
import { isCall, literalOf, methodOf, type Node, walk } from '../syntax/nodes.js'
import type { Variable } from '../syntax/scopes.js'

const names = new WeakMap<Node, Set<string | Variable>>()

/** The argument that names the file which a call of `fs` or its kin makes, reads or removes. */
export function pathOf(call: Node): Node | undefined {
  if (!isCall(call)) return undefined
  const name = methodOf(call) ?? originOf(call.callee)?.path ?? ''
  return call.arguments[/^(copy|cp|(sym)?link)/.test(name) ? 1 : 0]
}

/** The variables and the written-out names that a path is made of. */
export function partsOf(path: Node | undefined): ReadonlySet<string | Variable> {
  if (!path) return new Set()
  let parts = names.get(path)
  if (parts) return parts
  names.set(path, (parts = new Set()))
  walk(path, (node) => {
    const variable = variableOf(node)
    const origin = variable && originOf(node)
    if (variable && (!origin || origin.path.includes('()'))) parts.add(variable)
    const value = variable ? syntaxAround(node).origins.valueOf(node) : node
    const text = node.type === 'TemplateElement' ? node.value.raw : literalOf(value)
    const name = text?.split('/').findLast((part) => /\w/.test(part))
    if (name) parts.add(name)
  })
  return parts
}

export function sharesPath(one: Node, other: Node): boolean {
  const parts = partsOf(pathOf(other))
  const given = isCall(one)
    ? one.arguments.slice(0, /rename|move/.test(methodOf(one) ?? '') ? 2 : 0)
    : []
  return [pathOf(one), ...given].some((path) => [...partsOf(path)].some((part) => parts.has(part)))
}

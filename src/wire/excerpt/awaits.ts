import type { Act } from '../effects/effect.js'
import type { State } from '../effects/state.js'
import { originOf, syntaxAround } from '../syntax/module-syntax.js'
import { ancestorsOf, isCall, isFunction, type Node, walk } from '../syntax/nodes.js'
import type { Step } from './step.js'

/** Whether the code around a call waits for it. Compilers write `await` as `yield` for old targets. */
export function isAwaited(call: Node): boolean {
  for (const outer of ancestorsOf(call)) {
    if (/^(Await|Yield)Expression$|^ReturnStatement$/.test(outer.type)) return true
    if (isFunction(outer)) return outer.body?.type !== 'BlockStatement'
    if (/Statement$|Declarator$/.test(outer.type)) return false
  }
  return false
}

export function waitsIn(code: readonly Node[]): boolean {
  let waits = false
  for (const root of code) {
    walk(root, (node) => {
      waits ||= node.type === 'AwaitExpression'
      return !isFunction(node)
    })
  }
  return waits
}

/** Whether a step may start a promise that needs nothing of the program's to settle. */
export function settlesByItself({ code, effects }: Step): boolean {
  if (waitsIn(code)) return false
  const isAsync = [...effects.invoked.keys()].some((fn) => isFunction(fn) && fn.async)
  const starts = ({ kind, node }: Act): boolean =>
    isCall(node) &&
    /^(read|unknown|timer|network)$/.test(kind) &&
    !/^(once|require)$|Sync$/.test(originOf(node.callee)?.path ?? '') &&
    !syntaxAround(node).origins.isRequire(node)
  return isAsync || effects.acts.some(starts)
}

/** Whether a step only waits for something of another module, as `await ready` does. */
export function awaitsImport({ effects }: Step): boolean {
  const isImport = (state: State): boolean =>
    typeof state !== 'string' && Boolean(originOf(state.declarations[0]!)?.module)
  return (
    effects.acts.length === 0 && effects.invoked.size === 0 && [...effects.reads].some(isImport)
  )
}

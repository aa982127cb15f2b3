import { ancestorsOf, isFunction, type Node, walk } from '../syntax/nodes.js'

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

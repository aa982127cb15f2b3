// Under which name a program keeps the value of a call, however it spells that.
import type { ModuleSyntax } from '../../../wire/syntax/module-syntax.js'
import {
  ancestorsOf,
  bare,
  type CallNode,
  contains,
  functionAround,
  isCall,
  isFunction,
  isLoop,
  keyOf,
  literalOf,
  type Node,
  walk,
} from '../../../wire/syntax/nodes.js'

/** Stands in a path for a position or a computed key, which an edit may give to another function. */
const ANY = '?'

export interface Binding {
  /** Such as `jobs.relax`. It is empty for a value that is returned, or kept nowhere. */
  readonly path: string
  /** The last name in the path. */
  readonly name: string
  /** Whether no other call, and no second run of this one, can have the same path. */
  readonly isUnique: boolean
}

export function textOf({ text }: ModuleSyntax, node: Node): string {
  return text.slice(node.start, node.end)
}

export function bindingOf(syntax: ModuleSyntax, call: CallNode): Binding {
  const steps = pathTo(call)
  const path = [...armsAround(syntax, call), ...steps].join('.')
  const isUnique = !steps.includes(ANY) && !isInLoop(call) && !hasRival(syntax, call, path)
  return { path, name: steps.findLast((step) => step !== ANY) ?? '', isUnique }
}

function isInLoop(node: Node): boolean {
  for (const outer of ancestorsOf(node)) {
    if (isFunction(outer)) return false
    if (isLoop(outer)) return true
  }
  return false
}

/** The two arms of a condition often fill one variable. */
function armsAround(syntax: ModuleSyntax, node: Node): string[] {
  const arms: string[] = []
  const spelt = (test: Node): string => textOf(syntax, test).replace(/\s/g, '')
  for (const outer of ancestorsOf(node)) {
    if (isFunction(outer)) break
    if (outer.type === 'SwitchCase') arms.push(`case(${outer.test ? spelt(outer.test) : ''})`)
    if (outer.type !== 'IfStatement' && outer.type !== 'ConditionalExpression') continue
    if (!outer.alternate) continue
    arms.push(`${contains(outer.alternate, node) ? 'unless' : 'if'}(${spelt(outer.test)})`)
  }
  return arms.reverse()
}

/** Whether a call of the same function, in the same body, is kept under the same path. */
function hasRival(syntax: ModuleSyntax, call: CallNode, path: string): boolean {
  // Nothing else can fill a constant of the top level, and a block's own variable is no rival.
  const statement = call.parent?.type === 'VariableDeclarator' ? call.parent.parent : undefined
  const isConstant = statement?.type === 'VariableDeclaration' && statement.kind === 'const'
  if (isConstant && /^(Program|Export)/.test(statement.parent!.type)) return false
  const body = functionAround(call) ?? syntax.program
  const callee = textOf(syntax, call.callee)
  let found = false
  walk(body, (node) => {
    if (found || node === call || (node !== body && isFunction(node))) return false
    if (!isCall(node) || contains(node, call) || textOf(syntax, node.callee) !== callee) return true
    found = [...armsAround(syntax, node), ...pathTo(node)].join('.') === path
    return true
  })
  return found
}

/** The variable and the properties that lead to a value. */
function pathTo(value: Node): string[] {
  const steps: (string | number)[] = []
  const named = (path: readonly (string | number)[]): string[] =>
    path.map((step) => (typeof step === 'number' ? ANY : step))
  for (let node = value, parent = node.parent; parent; node = parent, parent = node.parent) {
    switch (parent.type) {
      case 'VariableDeclarator':
        return named(assigned(parent.id, steps))
      case 'AssignmentExpression':
      case 'AssignmentPattern':
        return named(assigned(parent.left, steps))
      case 'ExportDefaultDeclaration':
      case 'TSExportAssignment':
        return named(['default', ...steps])
      case 'Property':
      case 'PropertyDefinition':
        steps.unshift(keyOf(parent) ?? ANY)
        break
      case 'ClassDeclaration':
        return named([parent.id?.name ?? 'default', ...steps])
      case 'ArrayExpression':
        steps.unshift(...placeIn(parent.elements, node))
        break
      case 'CallExpression':
      case 'NewExpression': {
        // As in `jobs.set('relax', delayed(…))`. Any other call is taken for a wrapper.
        const key = node === parent.callee ? undefined : literalOf(parent.arguments[0])
        if (key !== undefined) steps.unshift(key)
        if (key !== undefined && parent.parent!.type === 'ExpressionStatement')
          return named([...namesIn(parent.callee), ...steps])
        break
      }
      case 'ExpressionStatement':
        return named([ANY, ...steps])
      default:
        if (parent.type === 'ReturnStatement' || isFunction(parent)) return named(steps)
    }
  }
  return named(steps)
}

/** The key of a pair such as `['relax', delayed(…)]`, or else the index. */
function placeIn(elements: readonly (Node | null)[], element: Node): (string | number)[] {
  const key = elements.length === 2 ? literalOf(elements[0]) : undefined
  if (key !== undefined) return [`=${key}`]
  return [elements.some((one) => one?.type === 'SpreadElement') ? ANY : elements.indexOf(element)]
}

/** The path of the part at `steps` in a value that is assigned to a pattern. */
function assigned(pattern: Node, steps: readonly (string | number)[]): (string | number)[] {
  const [first, ...rest] = steps
  if (pattern.type === 'AssignmentPattern') return assigned(pattern.left, steps)
  if (pattern.type === 'ArrayPattern') {
    const element = typeof first === 'number' ? pattern.elements[first] : undefined
    return element ? assigned(element, rest) : [ANY, ...steps]
  }
  if (pattern.type === 'ObjectPattern') {
    const property = pattern.properties.find((one) => keyOf(one) === first)
    // Without steps, the properties are those of an object that the called function returns.
    return property?.type === 'Property' ? assigned(property.value, rest) : [...steps]
  }
  // A pair's place in its list says nothing that its key does not.
  const isPairsIndex = (step: string | number, at: number): boolean =>
    typeof step === 'number' && String(steps[at + 1]).startsWith('=')
  return [...namesIn(pattern), ...steps.filter((step, at) => !isPairsIndex(step, at))]
}

function namesIn(target: Node): string[] {
  const node = bare(target)
  if (node.type === 'Identifier') return node.name === 'exports' ? [] : [node.name]
  if (node.type === 'ThisExpression') return ['this']
  if (node.type !== 'MemberExpression') return [ANY]
  const names = [...namesIn(node.object), keyOf(node) ?? ANY]
  // What a compiler exports keeps the name that it had as a variable.
  return names[0] === 'module' && names[1] === 'exports' ? [] : names
}

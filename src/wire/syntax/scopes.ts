// Which variable each name in a module means.
import type { Program } from 'oxc-parser'

import { childrenOf, functionAround, isFunction, isLoop, type Node, targetsOf } from './nodes.js'

export interface Variable {
  readonly name: string
  /** The program, function, block or loop in which the name holds. */
  readonly scope: Node
  readonly kind: 'variable' | 'parameter' | 'function' | 'class' | 'import'
  readonly declarations: Node[]
  /** Its other occurrences, where it is read or assigned. */
  readonly references: Node[]
}

function opensScope(node: Node): boolean {
  if (node.type === 'BlockStatement') return !isFunction(node.parent)
  return (
    holdsVars(node) ||
    isLoop(node) ||
    node.type === 'CatchClause' ||
    node.type === 'SwitchStatement' ||
    node.type === 'ClassExpression'
  )
}

function holdsVars(node: Node): boolean {
  const { type } = node
  return (
    type === 'Program' || type === 'StaticBlock' || type === 'TSModuleBlock' || isFunction(node)
  )
}

/** Whether an identifier names a variable, as opposed to a property or a label. */
function isReference(node: Node): boolean {
  const parent = node.parent as unknown as Record<string, unknown> & Pick<Node, 'type'>
  if (parent.property === node || parent.key === node) return parent.computed === true
  if (parent.type === 'ExportSpecifier')
    return parent.local === node && !(node.parent!.parent as { source?: Node }).source
  if (parent.type === 'TSQualifiedName') return parent.left === node
  if (parent.type === 'TSEnumMember') return parent.initializer === node
  if (parent.type === 'JSXAttribute') return false
  return ![parent.label, parent.imported, parent.exported, parent.meta].includes(node)
}

/** Making this also gives each node of the tree its `parent`. */
export class Scopes {
  readonly variables: Variable[] = []
  readonly #globals = new Set<Node>()
  readonly #byScope = new Map<Node, Map<string, Variable>>()
  readonly #byNode = new Map<Node, Variable>()

  constructor(program: Program) {
    const names: Node[] = []
    const pending: Node[] = [program]
    for (let node = pending.pop(); node; node = pending.pop()) {
      if (node.type === 'Identifier' || node.type === 'JSXIdentifier') names.push(node)
      else this.#declareIn(node)
      for (const child of childrenOf(node).toReversed()) {
        child.parent = node
        pending.push(child)
      }
    }
    for (const node of names) {
      if (this.#byNode.has(node) || !isReference(node)) continue
      const variable = this.lookUp((node as { name: string }).name, node)
      if (variable) this.#byNode.set(node, variable)
      else this.#globals.add(node)
      variable?.references.push(node)
    }
  }

  variableOf(identifier: Node): Variable | undefined {
    return this.#byNode.get(identifier)
  }

  /** Whether an identifier names a variable that nothing declares. */
  isGlobal(identifier: Node): boolean {
    return this.#globals.has(identifier)
  }

  /** The variable that a name would mean if it were written at a node. */
  lookUp(name: string, at: Node): Variable | undefined {
    for (let node: Node | null | undefined = at; node; node = node.parent) {
      const found = this.#byScope.get(node)?.get(name)
      if (found) return found
    }
    return undefined
  }

  #declareIn(node: Node): void {
    switch (node.type) {
      case 'VariableDeclaration':
        for (const { id } of node.declarations)
          this.#declare(id, node.parent!, 'variable', node.kind === 'var' ? holdsVars : opensScope)
        return
      case 'FunctionDeclaration':
      case 'FunctionExpression':
      case 'ArrowFunctionExpression':
        for (const parameter of node.params) this.#declare(parameter, node, 'parameter')
        return this.#declare(
          node.id,
          node.type.endsWith('Expression') ? node : node.parent!,
          'function',
        )
      case 'ClassExpression':
        return this.#declare(node.id, node, 'class')
      case 'ClassDeclaration':
      case 'TSEnumDeclaration':
      case 'TSModuleDeclaration':
        return this.#declare(node.id, node.parent!, 'class')
      case 'CatchClause':
        return this.#declare(node.param, node, 'parameter')
      case 'ImportSpecifier':
      case 'ImportDefaultSpecifier':
      case 'ImportNamespaceSpecifier':
        return this.#declare(node.local, node, 'import')
      case 'TSImportEqualsDeclaration':
        return this.#declare(node.id, node, 'import')
      default:
    }
  }

  #declare(pattern: Node | null, from: Node, kind: Variable['kind'], isScope = opensScope): void {
    let scope = from
    while (!isScope(scope)) scope = scope.parent!
    for (const target of targetsOf(pattern)) {
      if (target.type !== 'Identifier') continue
      let inScope = this.#byScope.get(scope)
      if (!inScope) this.#byScope.set(scope, (inScope = new Map()))
      let variable = inScope.get(target.name)
      if (!variable) {
        variable = { name: target.name, scope, kind, declarations: [], references: [] }
        inScope.set(target.name, variable)
        this.variables.push(variable)
      }
      variable.declarations.push(target)
      this.#byNode.set(target, variable)
    }
  }
}

/** Whether a function that is nested in the variable's own uses it. */
export function isCaptured({ declarations, references }: Variable): boolean {
  const home = functionAround(declarations[0]!)
  return references.some((reference) => functionAround(reference) !== home)
}

// Follows a name into the user's module that exports it.
import { importsOf, sourceOf } from '../code/sources.js'
import { type ModuleSyntax, originOf, syntaxAround, syntaxOf } from '../syntax/module-syntax.js'
import { keyOf, literalOf, type Node } from '../syntax/nodes.js'

interface ExportTable {
  readonly named: Map<string, Node>
  /** The specifiers of `export * from`. */
  readonly passedOn: string[]
  /** Named exports that are another module's, as its specifier and the name there. */
  readonly renamed: Map<string, readonly [string, string]>
}

/** What an import leads to: a node of the other module, and the properties still to be taken. */
export interface Exported {
  readonly name: string
  readonly node: Node
  readonly keys: readonly string[]
}

const DEEPEST = 16
const tables = new WeakMap<ModuleSyntax, ExportTable>()
/** Keeps the modules that an analysis has looked into as long as it keeps their importer. */
const neighbours = new WeakMap<ModuleSyntax, Map<string, ModuleSyntax | undefined>>()

/** The user's module that a specifier leads to. */
export function moduleNamed(from: ModuleSyntax, specifier: string): ModuleSyntax | undefined {
  const known = neighbours.get(from) ?? neighbours.set(from, new Map()).get(from)!
  if (!known.has(specifier)) {
    const importer = sourceOf(from.file)
    const file = importer && importsOf(importer).find((one) => one.specifier === specifier)?.file
    const source = file && !file.endsWith('.json') ? sourceOf(file) : undefined
    known.set(specifier, source && syntaxOf(source))
  }
  return known.get(specifier)
}

/** All that a module exports itself. */
export function exportsOf(syntax: ModuleSyntax): ReadonlyMap<string, Node> {
  return tableOf(syntax).named
}

/** Undefined unless the expression is an import, or a member of one, from a module of the user's. */
export function exportedValue(expression: Node): Exported | undefined {
  const origin = originOf(expression)
  if (!origin?.module || origin.path.includes('()')) return undefined
  const module = moduleNamed(syntaxAround(expression), origin.module)
  if (!module) return undefined
  const [first, ...rest] = origin.path ? origin.path.split('.') : []
  const named = first === undefined ? undefined : find(module, first)
  if (named) return { name: first!, node: named, keys: rest }
  const whole = find(module, 'default')
  return (
    whole && { name: 'default', node: whole, keys: first === undefined ? [] : [first, ...rest] }
  )
}

function find(module: ModuleSyntax | undefined, name: string, depth = 0): Node | undefined {
  if (!module || depth > DEEPEST) return undefined
  const { named, passedOn, renamed } = tableOf(module)
  const elsewhere = renamed.has(name) ? [renamed.get(name)!] : passedOn.map((from) => [from, name])
  let found = named.get(name)
  for (const [specifier, there] of elsewhere)
    found ??= find(moduleNamed(module, specifier!), there!, depth + 1)
  return found
}

function tableOf(syntax: ModuleSyntax): ExportTable {
  let table = tables.get(syntax)
  if (table) return table
  tables.set(syntax, (table = { named: new Map(), passedOn: [], renamed: new Map() }))
  const nameOf = (node: Node): string => (node.type === 'Identifier' ? node.name : literalOf(node)!)
  for (const statement of syntax.program.body) {
    if (statement.type === 'ExportDefaultDeclaration')
      table.named.set('default', statement.declaration)
    else if (statement.type === 'ExportAllDeclaration') table.passedOn.push(statement.source.value)
    else if (statement.type === 'ExportNamedDeclaration') {
      for (const { local, exported } of statement.specifiers) {
        if (!statement.source) table.named.set(nameOf(exported), local)
        else table.renamed.set(nameOf(exported), [statement.source.value, nameOf(local)])
      }
    } else if (statement.type === 'ExpressionStatement') addCommonJs(table, statement.expression)
  }
  for (const { name, scope, declarations } of syntax.scopes.variables) {
    const [declaration] = declarations
    if (scope === syntax.program && isInExport(declaration!)) table.named.set(name, declaration!)
  }
  return table
}

function isInExport(node: Node): boolean {
  const { parent } = node
  return parent?.type === 'Program' ? node.type === 'ExportNamedDeclaration' : isInExport(parent!)
}

function addCommonJs({ named }: ExportTable, expression: Node): void {
  if (expression.type !== 'AssignmentExpression') return
  const { left, right } = expression
  const target = originOf(left)
  const match = target?.module === '' && /^(?:module\.)?exports(?:\.([\w$]+))?$/.exec(target.path)
  if (!match) return
  named.set(match[1] ?? 'default', right)
  if (match[1] !== undefined || right.type !== 'ObjectExpression') return
  for (const property of right.properties)
    if (property.type === 'Property') named.set(keyOf(property) ?? '', property.value)
}

// What the source says of which function a definition is. Keys with a version are made from this,
// so it must stay the same when the function is edited, and differ when another takes its place.
import { fileURLToPath } from 'node:url'
import { contentHash } from '../../wire/code/content-hash.js'
import { loadedVersions } from '../../wire/code/loaded-versions.js'
import { hashOf, sourceOf, withImports } from '../../wire/code/sources.js'
import type { Definition } from '../../wire/index.js'
import { textHash } from '../../wire/shipping/definition.js'
import { type ModuleSyntax, syntaxOf } from '../../wire/syntax/module-syntax.js'
import {
  ancestorsOf,
  awaitedValue,
  type CallNode,
  functionAround,
  isCall,
  isFunction,
  keyOf,
  type Node,
  nodeAt,
  walk,
} from '../../wire/syntax/nodes.js'
import { bindingOf, textOf } from './binding.js'

export interface Declaration {
  /** What it may be known by. A later one is for when another function has the same earlier one. */
  readonly names: readonly string[]
  /** The variable or property that holds it, if one does. */
  readonly variable: string
  /** Whether the function's name and text are its own, as opposed to `default` or a wrapper's. */
  readonly speaksForItself: boolean
}

/** The function that a call is given. */
interface Subject {
  /** Empty for one that is written in place without a name. Undefined if only a run would tell. */
  readonly name: string | undefined
  /** Whether the name is that of an import or a top-level variable, and so is no other's. */
  readonly isTopLevel?: boolean
  readonly isWrapped?: boolean
  readonly isParameter?: boolean
}

/** Variables may be defined through each other. */
const DEEPEST = 40

const declarations = new WeakMap<Definition, Declaration>()

export function declarationOf(definition: Definition): Declaration {
  if (!declarations.has(definition)) declarations.set(definition, describe(definition))
  return declarations.get(definition)!
}

function describe(definition: Definition): Declaration {
  const { name, fn } = definition
  const { syntax, calls } = callsOf(definition)
  const isNamed = name !== fn.name || (name !== '' && calls.some(hasNameOption))
  const text = `text ${textHash(fn)}`
  const escalate = (...traits: string[]): string[] => {
    const all = isNamed ? [`name ${name}`, ...traits] : traits
    return all.map((_, at) => all.slice(0, at + 1).join(', '))
  }
  if (!syntax || calls.length === 0)
    return { names: escalate(`${name} ${text}`), variable: '', speaksForItself: isNamed }

  const subject = subjectOf(syntax, calls)
  const bindings = calls.map((call) => bindingOf(syntax, call)).reverse()
  const path = bindings.flatMap((binding) => binding.path || []).join('.')
  const isMinified = looksMinified(syntax, calls[0]!)
  const isOwn = !subject.isWrapped && subject.name !== undefined
  const hasOwnName =
    !subject.isWrapped &&
    !['', 'default'].includes(fn.name) &&
    (isOwn || isNameAtTopLevel(syntax.file, fn.name))
  const isFirm = path !== '' && bindings.every(({ isUnique }) => isUnique) && !isCallback(calls)

  let known = `variable ${path}, function ${subject.name ?? ''}`
  const content = `${text} ${contentHash(calls.map((call) => textOf(syntax, call)).join())}`
  if (isMinified) known = content
  else if (isOwn && subject.isTopLevel && calls.length === 1) known = `function ${subject.name}`
  else if (subject.name === undefined) known += hasOwnName ? `called ${fn.name}` : content
  else if (!isFirm && !subject.isTopLevel && !hasOwnName) known += content
  return {
    names: escalate(known, `${fn.name} ${text}`),
    variable: isMinified ? '' : (bindings.findLast((binding) => binding.name)?.name ?? ''),
    speaksForItself: isNamed || hasOwnName || (!subject.isWrapped && fn.name === ''),
  }
}

/** The calls in its file that led to a definition, innermost first. */
function callsOf(definition: Definition): { syntax?: ModuleSyntax; calls: CallNode[] } {
  const { module } = definition
  const [, closuresFile = '', position = ''] = /^(.*):(\d+:\d+)$/s.exec(definition.place()) ?? []
  const source = sourceOf(module ? fileURLToPath(module) : closuresFile)
  // A closure's file is read late, when its positions may already be those of other calls.
  const isCurrent = source && (module || loadedVersions().get(source.file) === hashOf(source))
  const syntax = isCurrent ? syntaxOf(source) : undefined
  if (!syntax) return { calls: [] }
  const positions = module ? definition.key.split('/', 1)[0]!.split('<') : [position]
  const offsets = positions.map((one) => offsetOf(syntax.text, one))
  return { syntax, calls: offsets.flatMap((offset) => callAt(syntax, offset) ?? []) }
}

function offsetOf(text: string, position: string): number {
  const [line = 1, column = 1] = position.split(':').map(Number)
  return text.split('\n', line - 1).reduce((sum, { length }) => sum + length + 1, column - 1)
}

function callAt({ program }: ModuleSyntax, offset: number): CallNode | undefined {
  const node = nodeAt(program, offset)
  return [node, ...ancestorsOf(node)].find(isCall)
}

function hasNameOption({ arguments: [, options] }: CallNode): boolean {
  return (
    options?.type === 'ObjectExpression' && options.properties.some((one) => keyOf(one) === 'name')
  )
}

/** Whether one of the calls is in a function that is handed on, as to `map`, and may run often. */
function isCallback(calls: readonly CallNode[]): boolean {
  return calls.some((call) => {
    const around = functionAround(call)
    return isCall(around?.parent) && around.parent.callee !== around
  })
}

/** Follows a factory's parameter to the argument that the factory was given. */
function subjectOf(syntax: ModuleSyntax, calls: readonly CallNode[]): Subject {
  let isWrapped = false
  for (const [at, call] of calls.entries()) {
    const subject = functionIn(syntax, at === 0 ? call.arguments[0] : givenFunction(call))
    isWrapped ||= subject.isWrapped ?? false
    if (!subject.isParameter) return { ...subject, isWrapped }
    if (isCallback([call])) break
  }
  return { name: undefined, isWrapped }
}

/** The argument that is likeliest to be the function that a wrapper wraps. */
function givenFunction({ arguments: given }: CallNode): Node | undefined {
  const all = given.map(awaitedValue)
  return (
    all.find(isFunction) ??
    all.find((node) => isCall(node) || /^(Identifier|Member|Conditional|Logical)/.test(node.type))
  )
}

function functionIn(syntax: ModuleSyntax, expression: Node | undefined, depth = 0): Subject {
  const node = expression && depth < DEEPEST ? awaitedValue(expression) : undefined
  if (isFunction(node)) return { name: node.id?.name ?? '' }
  if (isCall(node)) {
    // `model.predict.bind(model)` and `makeModel(3)` are known by what is called.
    const callee = awaitedValue(node.callee)
    const isBind = callee.type === 'MemberExpression' && keyOf(callee) === 'bind'
    const inner = isBind ? callee.object : (givenFunction(node) ?? callee)
    const module = syntax.origins.isRequire(node)
      ? syntax.origins.originOf(node)?.module
      : undefined
    if (module) return { name: `${module} `, isTopLevel: true }
    return { ...functionIn(syntax, inner, depth + 1), isWrapped: true }
  }
  const origin = node && syntax.origins.originOf(node)
  if (origin && !/[?(]/.test(origin.path))
    return { name: `${origin.module} ${origin.path}`, isTopLevel: true }
  if (node?.type === 'MemberExpression') {
    const [object, key] = [functionIn(syntax, node.object, depth + 1), keyOf(node)]
    const isKnown = key !== undefined && object.name !== undefined
    return isKnown ? { ...object, name: `${object.name}.${key}` } : { name: undefined }
  }
  const variable = node && syntax.scopes.variableOf(node)
  if (!variable) return { name: undefined }
  if (variable.kind === 'parameter') return { name: undefined, isParameter: true }
  const [only, other] = syntax.origins.assignmentsOf(variable)
  const value = only?.value && !other && !only.keys.includes('?') && awaitedValue(only.value)
  if (!value || /^(Conditional|Logical|Import)/.test(value.type)) return { name: undefined }
  const isTopLevel = variable.scope.type === 'Program'
  if (!/^(Identifier|Member)/.test(value.type))
    return { name: variable.name, isTopLevel, isWrapped: isCall(value) }
  // It is another name for a function, and an edit may make it a name for a different one.
  const target = functionIn(syntax, syntax.origins.valueOf(value), depth + 1)
  const name = target.name === undefined ? undefined : `${variable.name}=${target.name}`
  return { ...target, name, isTopLevel }
}

/** Whether a name is given outside any function, in a file or its imports. A wrapper's is not. */
function isNameAtTopLevel(file: string, name: string): boolean {
  return withImports([file]).some((source) => {
    const program = source.content.includes(name) ? syntaxOf(source)?.program : undefined
    let isFound = false
    const visit = (node: Node): boolean => {
      const id = 'id' in node ? node.id : undefined
      const isProperty = node.type === 'Property' || node.type === 'MethodDefinition'
      const value = 'init' in node ? node.init : isProperty ? node.value : node
      const own = isProperty ? keyOf(node) : id?.type === 'Identifier' ? id.name : undefined
      isFound ||= own === name && isFunction(value)
      return !isFunction(node)
    }
    if (program) walk(program, visit)
    return isFound
  })
}

/** A minifier deals its names out anew at each build. It writes `!0`, or long lines without spaces. */
function looksMinified({ text }: ModuleSyntax, call: CallNode): boolean {
  const end = text.indexOf('\n', call.start)
  const line = text.slice(text.lastIndexOf('\n', call.start) + 1, end < 0 ? undefined : end)
  const assignments = (pattern: RegExp): number => line.split(pattern).length - 1
  return (
    /[:=,(]![01]\b/.test(line) ||
    (line.length > 200 && assignments(/\w=\w/) > 2 + assignments(/ = /))
  )
}

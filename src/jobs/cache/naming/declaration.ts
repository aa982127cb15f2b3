// What the source says of which function a definition is. Keys with a version are made from this,
// so it must stay the same when the function is edited, and differ when another takes its place.
import { contentHash } from '../../../wire/code/content-hash.js'
import { hashOf, sourceOf, withImports } from '../../../wire/code/sources.js'
import type { Definition } from '../../../wire/index.js'
import { textHash } from '../../../wire/shipping/definition.js'
import { type ModuleSyntax, syntaxOf } from '../../../wire/syntax/module-syntax.js'
import {
  awaitedValue,
  type CallNode,
  functionAround,
  isCall,
  isFunction,
  keyOf,
  type Node,
  walk,
} from '../../../wire/syntax/nodes.js'
import { bindingOf, textOf } from './binding.js'
import { type DeclaringCalls, declaringCalls } from './declaring-calls.js'
import { fileOf } from './place.js'

export interface Declaration {
  /** What it may be known by. A later one is for when another function has the same earlier one. */
  readonly names: readonly string[]
  /** The variable or property that holds it, if one does. */
  readonly variable: string
  /** Whether the function's name and text are its own, as opposed to `default` or a wrapper's. */
  readonly speaksForItself: boolean
  /** Whether nothing but its whole file tells which function it is, so that any edit misses. */
  readonly needsWholeFile: boolean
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
  const source = sourceOf(fileOf(definition))
  const found = source && declaringCalls(definition, source)
  const isNamed = name !== fn.name || (name !== '' && (found?.calls.some(hasNameOption) ?? false))
  const { known, variable = '', isOwn = false } = found ? read(definition, found) : {}
  const traits = [
    ...(isNamed ? [`name ${name}`] : []),
    known ?? `file ${source ? hashOf(source) : ''} ${textHash(fn)} ${name}`,
    `text ${textHash(fn)} ${fn.name}`,
  ]
  return {
    names: traits.map((_, at) => traits.slice(0, at + 1).join(', ')),
    variable,
    speaksForItself: isNamed || isOwn,
    needsWholeFile: !isNamed && known === undefined,
  }
}

/** What the calls say of a function. */
interface Reading {
  /** What it is known by, unless the calls could stand for any function. */
  readonly known?: string | undefined
  readonly variable?: string
  /** Whether its name, or its text if it has none, is no wrapper's. */
  readonly isOwn?: boolean
}

function read({ fn, module }: Definition, found: DeclaringCalls): Reading {
  const { syntax } = found
  const { subject, depth } = subjectOf(found)
  // Beyond a closure's factories, the calls are only the way by which the program got there.
  const calls = module ? found.calls : found.calls.slice(0, depth + 1)
  const hasOwnName =
    !['', 'default'].includes(fn.name) &&
    ((!subject.isWrapped && subject.name !== undefined) ||
      subject.name === fn.name ||
      isNameAtTopLevel(syntax.file, fn.name))
  const isOwn = hasOwnName || (!subject.isWrapped && fn.name === '')
  const text = `text ${textHash(fn)} ${contentHash(calls.map((call) => textOf(syntax, call)).join())}`
  if (looksMinified(syntax, calls[0]!))
    return { known: subject.isWrapped ? undefined : text, isOwn }

  const bindings = calls.map((call) => bindingOf(syntax, call)).reverse()
  const variable = bindings.findLast((binding) => binding.name)?.name ?? ''
  const path = bindings.flatMap((binding) => binding.path || []).join('.')
  const isFirm = path !== '' && bindings.every(({ isUnique }) => isUnique) && !isCallback(calls)
  const called = `function ${subject.name ?? '?'} called ${fn.name}`
  const held = `variable ${path}, ${called}`
  const as = (known: string | undefined): Reading => ({ known, variable, isOwn })

  if (subject.isTopLevel && !subject.isWrapped && calls.length === 1) return as(called)
  if (hasOwnName || subject.isTopLevel) return as(held)
  if (subject.name === undefined) return as(subject.isWrapped ? undefined : `${held}, ${text}`)
  return as(isFirm ? held : `${held}, ${text}`)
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

/** Follows a factory's parameter to the argument that it was given, by the call at `depth`. */
function subjectOf({ syntax, calls, isDirect }: DeclaringCalls): {
  subject: Subject
  depth: number
} {
  // What another module's factory does with its argument is unknown.
  let isWrapped = !isDirect
  for (const [depth, call] of calls.entries()) {
    const given = depth === 0 && isDirect ? call.arguments[0] : givenFunction(call)
    const subject = given ? functionIn(syntax, given) : { name: '' }
    isWrapped ||= subject.isWrapped ?? false
    if (!subject.isParameter || isCallback([call]))
      return { subject: { ...subject, isWrapped }, depth }
  }
  return { subject: { name: undefined, isWrapped }, depth: calls.length - 1 }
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
  if (node?.type === 'MemberExpression') {
    const [object, key] = [functionIn(syntax, node.object, depth + 1), keyOf(node)]
    const isKnown = key !== undefined && object.name !== undefined
    return isKnown ? { ...object, name: `${object.name}.${key}` } : { name: undefined }
  }
  const origin = node && syntax.origins.originOf(node)
  if (origin && !/[?(]/.test(origin.path)) {
    // An origin passes over the names `call` and `apply`, which an export may have all the same.
    const skipped = node.type === 'Identifier' && /^(call|apply)$/.test(node.name) ? node.name : ''
    return { name: `${origin.module} ${origin.path}${skipped}`, isTopLevel: true }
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

// What any edit of a module must respect, so that the result still compiles to the same thing.
import type { Edit } from '../code/edits.js'
import { TYPESCRIPT_FILE } from '../code/parse.js'
import { type ModuleSyntax, variableOf } from '../syntax/module-syntax.js'
import { contains, isFunction, type Node, walk } from '../syntax/nodes.js'

/** In order. An edit within a range that another replaces has no meaning, and is dropped. */
export function inOrder(syntax: ModuleSyntax, edits: readonly Edit[]): Edit[] {
  const all = [...typeScriptEdits(syntax), ...edits]
  const width = ([start, end]: Edit): number => (start === end ? Infinity : end - start)
  all.sort((a, b) => a[0] - b[0] || (width(a) === width(b) ? 0 : width(b) - width(a)))
  let done = 0
  return all.filter(([start, end]) => start >= done && (done = end) >= 0)
}

/** Where code can be added to a body. A directive such as 'use strict' must stay first. */
export function startOfCode(statements: readonly Node[]): number | undefined {
  return statements.find((one) => !('directive' in one && one.directive))?.start
}

/** A `var` holds outside the statement in which it is written, so it must stay declared. */
export function hoistedFrom(statement: Node): string {
  const names = new Set<string>()
  walk(statement, (node) => {
    const variable = variableOf(node)
    if (variable?.declarations.includes(node) && !contains(statement, variable.scope))
      names.add(variable.name)
    return !isFunction(node)
  })
  return names.size > 0 ? `var ${[...names].join()}` : ''
}

function typeScriptEdits({ file, text, program, scopes }: ModuleSyntax): Edit[] {
  if (!TYPESCRIPT_FILE.test(file) && !file.endsWith('.jsx')) return []
  // A compiler drops an import that is no longer used, and the module's effects with it.
  const imports = scopes.variables.filter(
    ({ kind, references }) =>
      kind === 'import' && references.some(({ parent }) => parent!.type !== 'ExportSpecifier'),
  )
  const edits: Edit[] = [
    [text.length, text.length, `\n;()=>[${imports.map(({ name }) => name).join()}]`],
  ]
  // ts-node checks types, unless this comment comes first. It needs a line of its own.
  const comment = '// @ts-nocheck'
  const firstLine = /^(#!.*|\/\/(?!\/).*|[ \t]*$)/m.exec(text)
  if (firstLine?.index === 0) return [[0, firstLine[0].length, comment], ...edits]
  // Two statements share a line in its stead, so that all later ones keep their numbers.
  const gaps = program.body.slice(1).map(({ start }, at) => [program.body[at]!.end, start] as const)
  const gap = gaps.find(([start, end]) => /^[ \t]*\r?\n/.test(text.slice(start, end)))
  if (gap) edits.push([gap[0], text.indexOf('\n', gap[0]) + 1, ';', true])
  return [[0, 0, `${comment}\n`], ...edits]
}

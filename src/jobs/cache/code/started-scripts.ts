// The scripts that a file runs in other threads and processes, where nobody sees what is loaded.
import { realpathSync, statSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { isUserFile } from '../../../wire/code/ownership.js'
import { type ModuleSyntax, syntaxOf } from '../../../wire/syntax/module-syntax.js'
import { isCall, isFunction, literalOf, type Node, walk } from '../../../wire/syntax/nodes.js'
import { SCRIPT_FILE } from './project-files.js'

export interface Starts {
  /** The user's scripts whose paths are written out. */
  readonly scripts: string[]
  /** Whether it starts a script whose path is computed. */
  hasComputedScript: boolean
  /** Whether it sends functions to threads or actors. */
  sendsFunctions: boolean
}

const WORTH_PARSING =
  /worker_threads|child_process|piscina|tinypool|workerpool|execa|register\b|(run|open)Process|toThread|openActor|supervise/

// These match a callee's module and its path in that module.
const RUNS_SCRIPT =
  /^(worker_threads Worker|child_process fork|(piscina|tinypool) (Piscina|Tinypool)?)$/
const MAY_RUN_SCRIPT =
  /^((child_process|execa|workerpool) [^(]*|module register|grain-scheduler (run|open)Process)$/
const SENDS_FUNCTIONS = /^grain-scheduler\S* (toThread|openActor\w+|supervise)\b/

export function startsIn(file: string, content: Buffer): Starts {
  const starts: Starts = { scripts: [], hasComputedScript: false, sendsFunctions: false }
  const isWorthParsing = SCRIPT_FILE.test(file) && WORTH_PARSING.test(content.toString())
  const syntax = isWorthParsing ? syntaxOf({ file, content }) : undefined
  if (!syntax) return starts
  walk(syntax.program, (node) => {
    const origin = isCall(node) && syntax.origins.originOf(node.callee)
    if (!origin) return
    const callee = `${origin.module} ${origin.path}`
    starts.sendsFunctions ||= SENDS_FUNCTIONS.test(callee)
    if (!RUNS_SCRIPT.test(callee) && !MAY_RUN_SCRIPT.test(callee)) return
    const scripts = textsIn(syntax, node.arguments).flatMap((text) => scriptsNamed(text, file))
    starts.scripts.push(...scripts)
    starts.hasComputedScript ||= scripts.length === 0 && RUNS_SCRIPT.test(callee)
  })
  return starts
}

/** The strings in some expressions, and in the values of the variables that they use. */
function textsIn({ origins }: ModuleSyntax, expressions: readonly Node[]): string[] {
  const texts: string[] = []
  const reached = new Set(expressions)
  for (const expression of reached) {
    walk(expression, (node) => {
      if (node.type === 'Identifier') reached.add(origins.valueOf(node))
      texts.push((node.type === 'TemplateElement' ? node.value.cooked : literalOf(node)) ?? '')
      return !isFunction(node)
    })
  }
  return texts
}

/** A text may be a path or a whole command, and a path may start at its file or at the program. */
function scriptsNamed(text: string, file: string): string[] {
  return [text, ...text.split(/\s+/)]
    .filter((word) => SCRIPT_FILE.test(word))
    .flatMap((word) => [join(dirname(file), word), resolve(word)])
    .flatMap((path) => {
      try {
        return statSync(path).isFile() ? realpathSync.native(path) : []
      } catch {
        return []
      }
    })
    .filter(isUserFile)
}

// Says where a module's top level is stuck, since a job would otherwise wait without a word.
import { clearTimeout, setTimeout } from 'node:timers'
import { pathToFileURL } from 'node:url'

import { withImports } from '../code/sources.js'
import { durationSetting } from '../settings.js'
import type * as Syntax from '../syntax/module-syntax.js'
import { isFunction, walk } from '../syntax/nodes.js'
import { servedExcerpts } from './served-excerpts.js'

/** How long a load may take before there is a warning. */
export function slowLoadMs(): number {
  return durationSetting('GRAIN_SLOW_LOAD', 5000)
}

export const SLOW_LOAD_FIX =
  'Every process that runs its functions waits for it. Move what only the program needs to the ' +
  'entry file or behind isMain(), or raise GRAIN_SLOW_LOAD if it just takes that long.'

/** Gives the function that ends the watch. */
export function watchLoad(
  file: string,
  commonjs: boolean,
  warn: (message: string) => void,
): () => void {
  let isOver = false
  const report = async (): Promise<void> => {
    const places = commonjs ? [] : await awaitsHoldingUp(file)
    const where = places.length > 0 ? `, at the await on ${places.join(' or ')}` : ''
    if (!isOver) warn(`Another process is still loading ${file}${where}. ${SLOW_LOAD_FIX}`)
  }
  const timer = setTimeout(() => void report(), slowLoadMs()).unref()
  return () => {
    isOver = true
    clearTimeout(timer)
  }
}

/** The top-level awaits of the innermost module that has not finished. */
async function awaitsHoldingUp(file: string): Promise<string[]> {
  const { syntaxOf, lineOf } = require('../syntax/module-syntax.js') as typeof Syntax
  for (const source of withImports([file], ({ by }) => by === 'statement').reverse()) {
    const content = servedExcerpts().get(source.file)?.content ?? source.content
    const program = content.includes('await')
      ? syntaxOf({ file: source.file, content })?.program
      : undefined
    if (!program) continue
    const lines = new Set<number>()
    walk(program, (node) => {
      if (node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await))
        lines.add(lineOf(node))
      return !isFunction(node)
    })
    if (lines.size > 0 && (source.file === file || (await isUnfinished(source.file))))
      return [...lines].slice(0, 5).map((line) => `${source.file}:${line}`)
  }
  return []
}

function isUnfinished(file: string): Promise<boolean> {
  return new Promise((resolve) => {
    setTimeout(resolve, 200, true).unref()
    const finished = (): void => resolve(false)
    import(pathToFileURL(file).href).then(finished, finished)
  })
}

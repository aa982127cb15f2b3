import { sourceOf } from '../../wire/code/sources.js'
import type { Definition } from '../../wire/index.js'

const DECLARATION = /\b(?:const|let|var)\s+([\w$]+)\s*(?::[^=]+)?=\s*(?:[\w$]+\.)*$/

/**
 * The variable that a definition is assigned to, as `add` in `const add = remote(…)`. The source
 * has to tell, since a module has no exports yet while its top level awaits `runDaemon`.
 */
export function variableOf(definition: Definition): string | undefined {
  const [, file, line, column] = /^(.*):(\d+):(\d+)$/.exec(definition.place()) ?? []
  const source = file === undefined ? undefined : sourceOf(file)
  if (source === undefined) return undefined
  const lines = source.content.toString().split('\n', Number(line))
  const upToCall = `${lines.at(-2) ?? ''}\n${lines.at(-1)!.slice(0, Number(column) - 1)}`
  return DECLARATION.exec(upToCall.slice(-300))?.[1]
}

// Finds the calls that made a definition in the text that the user wrote.
import { findSourceMap, SourceMap, type SourceMapping } from 'node:module'
import { pathToFileURL } from 'node:url'
import { loadedTexts } from '../../../wire/code/loaded.js'
import { loadedVersions } from '../../../wire/code/loaded-versions.js'
import { hashOf, type Source } from '../../../wire/code/sources.js'
import type { Definition } from '../../../wire/index.js'
import { type ModuleSyntax, syntaxOf } from '../../../wire/syntax/module-syntax.js'
import {
  ancestorsOf,
  type CallNode,
  functionAround,
  isCall,
  nodeAt,
} from '../../../wire/syntax/nodes.js'

export interface DeclaringCalls {
  readonly syntax: ModuleSyntax
  /** Those in the definition's own file, innermost first. There is at least one. */
  readonly calls: readonly CallNode[]
  /** Whether the first is the call of `delayed`, as opposed to that of another module's factory. */
  readonly isDirect: boolean
}

/** Both count from 1. */
type Position = readonly [line: number, column: number]

/** The files whose positions `Definition.callers` has already traced back, if Node has a map. */
const TRACED_FILE = /\.([cm]?ts|[jt]sx)$/
const INLINE_MAP = /\/\/# sourceMappingURL=data:[^,\s]*;base64,(\S+)\s*$/

const loadedText = new WeakMap<Source, string | undefined>()

/** Undefined if the file cannot be parsed, or a loader has moved the calls without a trace. */
export function declaringCalls(definition: Definition, source: Source): DeclaringCalls | undefined {
  // A closure's file is read late, when its positions may already be those of other calls.
  const isCurrent = definition.module || loadedVersions().get(source.file) === hashOf(source)
  const syntax = isCurrent ? syntaxOf(source) : undefined
  if (!syntax) return undefined
  const places = (definition.callers?.() ?? []).map((place) => /^(.*):(\d+):(\d+)$/s.exec(place)!)
  const isTraced =
    TRACED_FILE.test(source.file) &&
    (findSourceMap(definition.module ?? pathToFileURL(source.file).href) ??
      findSourceMap(source.file))
  const calls: CallNode[] = []
  for (const [, file, line, column] of places) {
    if (file !== source.file) continue
    // A call at the top level has no caller but the function in which a loader wraps the file.
    if (calls.length > 0 && !functionAround(calls.at(-1)!)) break
    const position: Position = [Number(line), Number(column)]
    const offset = isTraced ? offsetOf(syntax.text, position) : traceBack(source, syntax, position)
    const node = offset === undefined ? undefined : nodeAt(syntax.program, offset)
    const call = node && [node, ...ancestorsOf(node)].find(isCall)
    if (!call) return undefined
    calls.push(call)
  }
  return calls.length > 0 ? { syntax, calls, isDirect: places[0]![1] === source.file } : undefined
}

/** The offset in the file of a position in the text that a loader has made of it. */
function traceBack(source: Source, { text }: ModuleSyntax, position: Position): number | undefined {
  if (!loadedText.has(source)) loadedText.set(source, loadedTexts(source.file)[0])
  const loaded = loadedText.get(source)?.replace(/^\ufeff/, '') ?? text
  const [, encodedMap] = (loaded !== text && INLINE_MAP.exec(loaded)) || []
  if (encodedMap === undefined) {
    // Node strips types by blanking them, which moves nothing.
    const offset = offsetOf(text, position)
    return offset === offsetOf(loaded, position) ? offset : undefined
  }
  const map = new SourceMap(JSON.parse(Buffer.from(encodedMap, 'base64').toString()))
  const entry = map.findEntry(position[0] - 1, position[1] - 1) as Partial<SourceMapping>
  if (entry.originalLine === undefined) return undefined
  return offsetOf(text, [entry.originalLine + 1, entry.originalColumn! + 1])
}

function offsetOf(text: string, [line, column]: Position): number {
  const breaks = /\r\n?|[\n\u2028\u2029]/g
  for (let passed = 1; passed < line; passed++) if (!breaks.test(text)) return text.length
  return breaks.lastIndex + column - 1
}

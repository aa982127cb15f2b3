import { findSourceMap, type SourceMapping } from 'node:module'
import { isAbsolute } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

import { isLibraryFile } from '../code/ownership.js'
import { expectNode } from '../startup/runtime.js'

export type Frame = NodeJS.CallSite & {
  isAsync(): boolean
  getEnclosingLineNumber(): number | null
  getEnclosingColumnNumber(): number | null
}

const DEEPEST = 32
const TYPESCRIPT = /\.([cm]?ts|[jt]sx)(\?|$)/

const keepFrames = (_: Error, frames: NodeJS.CallSite[]): unknown => frames

/** The frames below the running call of `above`, innermost first. */
export function framesBelow(above: (...args: never[]) => unknown): Frame[] {
  expectNode()
  // oxlint-disable-next-line typescript/unbound-method -- only kept, to be put back
  const { prepareStackTrace, stackTraceLimit } = Error
  const holder: { stack?: Frame[] } = {}
  Error.prepareStackTrace = keepFrames
  Error.stackTraceLimit = DEEPEST
  try {
    Error.captureStackTrace(holder, above)
    return Array.isArray(holder.stack) ? holder.stack : []
  } finally {
    Error.prepareStackTrace = prepareStackTrace
    Error.stackTraceLimit = stackTraceLimit
  }
}

/** Whether a frame is the top level of a module or script: nameless code that starts its file. */
export function isTopLevel(frame: Frame): boolean {
  // Lines come last, since the first to be asked for makes V8 scan that whole file.
  if (frame.getFunctionName()) return false
  const name = frame.getFileName() ?? ''
  if (name.startsWith('node:') || isLibraryFile(name)) return false
  return frame.getEnclosingLineNumber() === 1 && frame.getEnclosingColumnNumber() === 1
}

/** The URL of a frame's module, if it has one on disk. */
export function urlOf(frame: Frame): string | undefined {
  const name = frame.getFileName()
  if (name?.startsWith('file:')) return name
  return name && isAbsolute(name) ? pathToFileURL(name).href : undefined
}

/** Whether a frame is neither Node's nor this package's. */
export function isCallers(frame: Frame): boolean {
  const name = frame.getFileName()
  if (!name || name.startsWith('node:')) return frame.isEval()
  return !isLibraryFile(name.startsWith('file:') ? fileURLToPath(name) : name)
}

/** `line:column` in the file on disk, so that it does not depend on what a loader made of it. */
export function positionOf(frame: Frame): string {
  const name = frame.getFileName() ?? ''
  const [line, column] = [frame.getLineNumber() ?? 1, frame.getColumnNumber() ?? 1]
  const map = TYPESCRIPT.test(name) ? findSourceMap(name) : undefined
  const entry = map?.findEntry(line - 1, column - 1) as SourceMapping | undefined
  if (entry?.originalLine === undefined) return `${line}:${column}`
  return `${entry.originalLine + 1}:${entry.originalColumn + 1}`
}

export function placeOf(frame: Frame): string {
  const url = urlOf(frame)
  return `${url ? fileURLToPath(url) : (frame.getFileName() ?? 'eval')}:${positionOf(frame)}`
}

import type { Program } from 'oxc-parser'

import { type ParsedModule, parseModule } from '../code/parse.js'
import { Origins } from './origins.js'
import { Scopes } from './scopes.js'

/** A parsed file with its names resolved. */
export class ModuleSyntax {
  readonly file: string
  readonly text: string
  readonly program: Program
  readonly scopes: Scopes
  readonly origins: Origins

  constructor(readonly parsed: ParsedModule) {
    this.file = parsed.file
    this.text = parsed.text
    this.program = parsed.program
    this.scopes = new Scopes(this.program)
    this.origins = new Origins(this.scopes)
  }
}

const resolved = new WeakMap<ParsedModule, ModuleSyntax>()

/** Undefined if the file cannot be parsed. */
export function syntaxOf(source: Parameters<typeof parseModule>[0]): ModuleSyntax | undefined {
  const parsed = parseModule(source)
  if (parsed && !resolved.has(parsed)) resolved.set(parsed, new ModuleSyntax(parsed))
  return parsed && resolved.get(parsed)
}

// What the built package exports, as the compiler sees it.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

import { API, SymbolFlags } from 'typescript/sync'

import { ROOT } from './execute.mjs'

/**
 * @typedef {{ name: string, documentation: string }} Export
 * @returns {{ entries: Map<string, Export[]>, declarationFiles: string[] }} The exports of each
 *   entry, by its specifier, and every declaration file of the package that the entries reach.
 */
export function readPublicApi() {
  const { name, exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  const files = Object.entries(exports)
    .filter(([, entry]) => entry.default)
    .map(([path, entry]) => [
      name + path.slice(1),
      join(ROOT, entry.default.replace(/js$/, 'd.ts')),
    ])
  const api = new API({ cwd: ROOT })
  try {
    const rootFiles = files.map(([, file]) => file)
    const snapshot = api.createSnapshot({ createPrograms: [{ rootFiles, compilerOptions: {} }] })
    const [{ program, checker }] = snapshot.getProjects()
    const describe = (exported) => {
      const symbol =
        exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      return {
        name: exported.name,
        documentation: checker.getDocumentationCommentOfSymbol(symbol),
      }
    }
    const exportsOf = (file) =>
      checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    return {
      entries: new Map(
        files.map(([specifier, file]) => [specifier, exportsOf(file).map(describe)]),
      ),
      declarationFiles: program
        .getSourceFileNames()
        .filter((file) => file.startsWith(join(ROOT, 'dist'))),
    }
  } finally {
    api.close()
  }
}

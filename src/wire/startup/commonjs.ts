// Runs text as the CommonJS module of a file, so that `require` and `import()` start from there.
// These are the two members of Node's loader on which every CommonJS compiler relies.
import { Module } from 'node:module'
import { dirname } from 'node:path'

interface Loader {
  _nodeModulePaths(folder: string): string[]
}

interface Compilable {
  _compile(code: string, file: string): void
}

export function moduleAt(file: string): NodeJS.Module {
  const paths = (Module as unknown as Loader)._nodeModulePaths(dirname(file))
  return Object.assign(new Module(file), { filename: file, paths })
}

export function compileAs(module: NodeJS.Module, code: string): void {
  ;(module as unknown as Compilable)._compile(code, module.filename)
}

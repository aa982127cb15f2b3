// Projects that a test edits and runs again and again, with one cache.
import { mkdirSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { node, project } from '../../programs.mjs'

export const TSX = ['--import', pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href]

/** `run` gives the program's ending, with the JSON that it printed last as `value`. */
export function editable(t, files, command = ['main.mjs']) {
  const cwd = project(t, files)
  const write = (changes) => {
    for (const [name, text] of Object.entries(changes)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true })
      writeFileSync(join(cwd, name), text)
    }
  }
  const run = async (env, args = command) => {
    const ended = await node(t, args, { cwd, env }).ended
    if (ended.code) throw new Error(`The program failed:\n${ended.stdout}${ended.stderr}`)
    const last = ended.stdout.trim().split('\n').at(-1)
    return { ...ended, value: ended.signal ? undefined : JSON.parse(last) }
  }
  return { cwd, write, run }
}

// One-file programs, as people write them.
import { symlinkSync } from 'node:fs'
import { join } from 'node:path'

import { node, project, ROOT } from '../../programs.mjs'

const NAMES = 'Cores, delayed, isMain, openMission, registerType, remote, run, toThread, ZERO'

/** One line, so that the second line of a program is the first that a test writes. */
export const HEAD = `import fs from 'node:fs'; import { ${NAMES} } from 'grain-scheduler'\n`
export const CJS_HEAD = `const fs = require('node:fs'); const { ${NAMES} } = require('grain-scheduler')\n`

export function folderWith(t, files, packages = []) {
  const folder = project(t, files)
  for (const name of packages)
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name))
  return folder
}

export async function runIn(t, cwd, args, { input = '', env } = {}) {
  // A busy machine must not add a warning about a slow load.
  const { child, ended } = node(t, args, { cwd, env: { GRAIN_SLOW_LOAD: '100s', ...env } })
  child.stdin.end(input)
  return { ...(await ended), folder: cwd }
}

export function script(t, body, { name = 'main.mjs', files, flags = [], args = [], ...rest } = {}) {
  const head = name.endsWith('.cjs') ? CJS_HEAD : HEAD
  const folder = folderWith(
    t,
    { [name]: head + body, ...files },
    flags.includes('tsx') ? ['tsx'] : [],
  )
  return runIn(t, folder, [...flags, name, ...args], rest)
}

/** Runs a program that must end well, say exactly `expected`, and warn of nothing. */
export async function says(t, expected, body, options) {
  const { code, stdout, stderr, folder } = await script(t, body, options)
  t.deepEqual({ code, stdout: stdout.trimEnd(), stderr }, { code: 0, stdout: expected, stderr: '' })
  return folder
}

import { cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'

import { project, ROOT } from '../programs.mjs'

/** A project with a copy of the built package to tamper with. It has no addon and no code cache. */
export function projectWithCopy(t, files) {
  const folder = project(t, files)
  const copy = join(folder, 'node_modules/grain-scheduler')
  rmSync(copy)
  for (const part of ['dist', 'package.json']) {
    const filter = (file) => !/\.(cache|d\.m?ts)$/.test(file)
    cpSync(join(ROOT, part), join(copy, part), { recursive: true, filter })
  }
  return { folder, copy }
}

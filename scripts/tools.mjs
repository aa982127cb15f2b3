// Installs what scripts/tools/package.json lists, if it is missing or stale. Importing does it too.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { execute, ROOT } from './execute.mjs'

const folder = join(ROOT, 'scripts/tools')

/** Where the tools are installed. */
export const TOOLS = join(folder, 'node_modules')

const stamp = join(TOOLS, '.stamp')
const lock = readFileSync(join(folder, 'package-lock.json'))
if (!existsSync(stamp) || !readFileSync(stamp).equals(lock)) {
  execute('npm', ['ci', '--prefix', folder, '--ignore-scripts', '--no-audit', '--loglevel=error'])
  writeFileSync(stamp, lock)
}

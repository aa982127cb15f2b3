import { join } from 'node:path'

/** How to run the `grain` command of this copy of the library, whatever is on the PATH. */
export const GRAIN_COMMAND: readonly [node: string, script: string] = [
  process.execPath,
  join(__dirname, '..', 'cli', 'main.js'),
]

import { execFile } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const repository = fileURLToPath(new URL('../../..', import.meta.url))
export const tsx = ['--import', 'tsx']

/** Writes a user's project, in which `grain-scheduler`, `tsx` and `harness` are installed. */
export function project(t, files) {
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'grain wire é-')))
  t.teardown(() => fs.rmSync(folder, { recursive: true, force: true }))
  const parent = JSON.stringify(fileURLToPath(new URL('parent.cjs', import.meta.url)))
  const all = { 'node_modules/harness/index.js': `exports.run = require(${parent}).run`, ...files }
  for (const [name, text] of Object.entries(all)) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true })
    fs.writeFileSync(join(folder, name), text)
  }
  fs.symlinkSync(repository, join(folder, 'node_modules/grain-scheduler'))
  fs.symlinkSync(join(repository, 'node_modules/tsx'), join(folder, 'node_modules/tsx'))

  async function output(args, env = {}) {
    const options = { cwd: folder, env: { ...process.env, ...env }, timeout: 120_000 }
    return (await promisify(execFile)(process.execPath, args, options)).stdout
  }
  return { folder, output, result: async (args, env) => JSON.parse(await output(args, env)) }
}

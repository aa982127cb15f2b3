// A new user: an empty project, and the programs that they might write in it.
import { execFile } from 'node:child_process'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'

/** Runs a command, and gives its stdout. Its error shows both streams. */
export async function output(command, args, options) {
  try {
    return (await promisify(execFile)(command, args, { maxBuffer: Infinity, ...options })).stdout
  } catch (error) {
    error.message += error.stdout ?? ''
    throw error
  }
}

const ENTRIES = {
  'grain-scheduler': 'Cores, delayed, each, run, toThread',
  'grain-scheduler/actors': 'openActorNursery, remote',
  'grain-scheduler/fs': 'Path',
  'grain-scheduler/testing': 'MockClock',
}
const imports = (line) => Object.entries(ENTRIES).map(line).join('\n')
const ESM = imports(([entry, names]) => `import { ${names} } from '${entry}'`)
const CJS = imports(([entry, names]) => `const { ${names} } = require('${entry}')`)

const body = (type = '') => `
const square = delayed((x${type}) => [x * x, process.pid]).with(Cores(1))
const double = remote((x${type}) => [x * 2, process.pid])

async function main() {
  const jobs = await run(() => each([square(3), square(4)]))
  const actor = await openActorNursery(async (n) => (await n.runInActor(double, [21])).result())
  const [thread] = await toThread(double, 4)
  console.log(JSON.stringify({
    values: [...jobs, actor].map(([value]) => value),
    elsewhere: [...jobs, actor].every(([, pid]) => pid !== process.pid),
    thread,
    file: await new Path('package.json').exists(),
    clock: new MockClock().currentTime(),
  }))
}
void main()`

/** What each of the programs prints. */
export const PRINTED = { values: [9, 16, 42], elsewhere: true, thread: 8, file: true, clock: 0 }

const FILES = {
  'package.json': '{ "private": true }',
  'esm.mjs': ESM + body(),
  'commonjs.cjs': CJS + body(),
  'typed.mts': ESM + body(': number'),
  'typed.cts': ESM + body(': number'),
}

export function writeProject(folder) {
  mkdirSync(folder, { recursive: true })
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(folder, name), text)
}

/**
 * The environment of someone who has Node, a shell and nothing else, whose npm runs no install
 * scripts and knows only `registry`.
 */
export async function bareEnvironment(home, registry) {
  const bin = join(home, 'bin')
  mkdirSync(bin, { recursive: true })
  symlinkSync(process.execPath, join(bin, 'node'))
  for (const name of ['npm', 'npx', 'sh'])
    symlinkSync((await output('sh', ['-c', `command -v ${name}`])).trim(), join(bin, name))
  const settings = [
    `registry=${registry}/`,
    `${registry.replace('http:', '')}/:_authToken=anyone`,
    ...['ignore-scripts=true', 'audit=false', 'fund=false', 'update-notifier=false'],
  ]
  writeFileSync(join(home, '.npmrc'), settings.join('\n'))
  return { PATH: bin, HOME: home, npm_config_globalconfig: join(home, 'no-global-npmrc') }
}

// Runners, actors and threads start as the program did, whatever it has done since.
import { symlinkSync } from 'node:fs'
import * as modules from 'node:module'
import { join } from 'node:path'

import test from 'ava'

import { ELSEWHERE, everywhere } from '../elsewhere.mjs'
import { node, project, ROOT } from '../programs.mjs'

async function outputOf(t, args, files, env) {
  const cwd = project(t, files)
  symlinkSync(join(ROOT, 'node_modules/tsx'), join(cwd, 'node_modules/tsx'))
  const { stdout, stderr } = await node(t, args, { cwd, env }).ended
  return stdout + stderr
}

const MOVING = {
  '.env': 'FROM_FILE=env',
  'a hook.cjs': `globalThis.required = 'required'`,
  'node_modules/only-esm/package.json': '{ "exports": { "import": "./hook.mjs" } }',
  'node_modules/only-esm/hook.mjs': `globalThis.packaged = 'packaged'`,
  'hook.mjs': `globalThis.imported = 'imported'`,
  'look.mjs': everywhere(
    `[process.env.FROM_FILE, globalThis.required, globalThis.imported, globalThis.packaged, process.cwd()].join()`,
  ),
  'early.mjs': `process.chdir('/'); await (await import('./look.mjs')).report()`,
  'late.mjs': `import { report } from './look.mjs'; process.chdir('/'); await report()`,
}
const SEEN = `${Array(ELSEWHERE).fill('env,required,imported,packaged,/').join(' ')}\n`

test.serial("Node's relative flags hold after a chdir", async (t) => {
  const flags = [
    '--env-file=.env',
    '-r',
    './a hook.cjs',
    '--import',
    './hook.mjs',
    '--import=only-esm',
  ]
  const processWide = ['--max-old-space-size=500', '--title', 'mover']
  t.is(await outputOf(t, [...processWide, ...flags, 'late.mjs'], MOVING), SEEN)
})

test.serial(
  'NODE_OPTIONS hold after a chdir that comes before the library is loaded',
  async (t) => {
    const NODE_OPTIONS = '--require "./a hook.cjs" --import=./hook.mjs --import only-esm'
    t.is(await outputOf(t, ['--env-file', '.env', 'early.mjs'], MOVING, { NODE_OPTIONS }), SEEN)
  },
)

const TYPED = everywhere('Colour.Blue', 'enum Colour { Red, Green, Blue }')
const PLAIN = everywhere('SHOUT')
const twos = `${Array(ELSEWHERE).fill(2).join(' ')}\n`

// Each also does work of its own, which must not be done again.
const REGISTERING = {
  "tsx's CommonJS hook, behind a condition": {
    'bin.js': `console.log('once')
      if (!process.env.BUILT) { require('tsx/cjs'); require('./look.ts').report() }`,
    'look.ts': TYPED,
  },
  "tsx's register()": {
    'package.json': '{ "type": "module" }',
    'bin.js': `import { register } from 'tsx/esm/api'
      async function main() {
        console.log('once')
        const unregister = register()
        await (await import('./look.ts')).report()
      }
      main()`,
    'look.ts': TYPED,
  },
  'module.register, in a module of its own': {
    'package.json': '{ "type": "module" }',
    'bin.js': `import './register.js'; console.log('once'); await (await import('./look.js')).report()`,
    'register.js': `import { register } from 'node:module'
      const data = {}
      for (const key of ['a', 'b']) data[key] = 1
      export function unused() { register('./missing.js', import.meta.url) }
      if (process.env.NEVER) register('./missing.js', import.meta.url)
      register('./hooks.js', import.meta.url, { data })`,
    'hooks.js': `let value
      export const initialize = ({ a, b }) => { value = a + b }
      export async function load(url, context, next) {
        const loaded = await next(url, context)
        return url.endsWith('look.js') ? { ...loaded, source: String(loaded.source).replace('SHOUT', value) } : loaded
      }`,
    'look.js': PLAIN,
  },
  ...(modules.registerHooks && {
    registerHooks: {
      'package.json': '{ "type": "module" }',
      'bin.js': `import * as modules from 'node:module'
        const words = new Map()
        words.set('SHOUT', 2)
        console.log('once')
        function load(url, context, next) {
          const loaded = next(url, context)
          if (!url.endsWith('look.js')) return loaded
          return { ...loaded, source: String(loaded.source).replace('SHOUT', words.get('SHOUT')) }
        }
        modules.registerHooks({ load })
        await (await import('./look.js')).report()`,
      'look.js': PLAIN,
    },
  }),
}

for (const [way, files] of Object.entries(REGISTERING)) {
  test.serial(`a loader that the program registers serves elsewhere too: ${way}`, async (t) => {
    t.is(await outputOf(t, ['bin.js'], files, { NODE_NO_WARNINGS: '1' }), `once\n${twos}`)
  })
}

test('where a loader cannot be passed on, a warning names the way to do it', async (t) => {
  const output = await outputOf(t, ['bin.cjs'], {
    'node_modules/tool/index.js': `require.extensions['.odd'] = (module, file) =>
      module._compile(require('node:fs').readFileSync(file, 'utf8').replace('@', ''), file)`,
    'bin.cjs': `require('tool'); require('grain-scheduler').run(require('./job.odd')).catch(() => {})`,
    'job.odd': `const { Cores, delayed } = require('grain-scheduler')
      const job = delayed(() => @1).with(Cores(1))
      module.exports = () => job()`,
  })
  t.regex(output, /give that loader to node with --import/)
})

test('Bun and Deno are refused in one sentence, at the first definition or run', async (t) => {
  const main = `import { delayed, run } from 'grain-scheduler'
    for (const [runtime, use] of [['deno', () => delayed(() => 1)], ['bun', () => run(() => 1)]]) {
      process.versions[runtime] = '1.0.0'
      try { await use() } catch ({ message }) { console.log(message) }
    }`
  t.regex(
    await outputOf(t, ['main.mjs'], { 'main.mjs': main }),
    /^Jobs.* not Deno\.\n.* not Bun\.\n$/,
  )
})

import { cpSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { build } from 'esbuild'
import { isMain, remote, ShippingError } from 'grain-scheduler'

import * as wire from '../../dist/wire/index.js'
import { project, repository, tsx } from './harness/project.mjs'

const ESM = `import { isMain, remote } from 'grain-scheduler'\nimport { run } from 'harness'\n`
const CJS = `const { isMain, remote } = require('grain-scheduler')\nconst { run } = require('harness')\n`

const definitions = (type = '') => `
const OFFSET = 100
const scale = (k${type}) => remote((x${type}) => x * k)
if (isMain()) scale(-1)
const triple = scale(3)
const adders = [1, 2, 3].map((k) => remote((x${type}) => x + k))
const job = remote((x${type}) => {
  function inner(y${type}) { return double(y) + OFFSET }
  return [inner(x), isMain(), process.argv[2]]
})
`
const calls = `run(async (call) => [await call(job, 1), await call(triple, 2), await call(adders[1], 1)])`
const expected = [[102, false, 'arg'], 6, 3]
const typescript = (extension, wait = '') => ({
  [`main.${extension}`]: `${ESM}import { double } from './math.${extension}'${definitions(': number')}${wait}${calls}`,
  [`math.${extension}`]: 'export const double = (x: number): number => x * 2',
})
const javascript = {
  'main.mjs': `${ESM}import { double } from './math.mjs'${definitions()}await ${calls}`,
  'math.mjs': 'export const double = (x) => x * 2',
}
const commonjs = {
  'main.cjs': `#!/usr/bin/env node\n${CJS}const { double } = require('./math.cjs')${definitions()}${calls}`,
  'math.cjs': 'exports.double = (x) => x * 2',
}
const bin = (path) => join(repository, 'node_modules', path)

function travelUnder(title, files, ...args) {
  test(`functions travel under ${title}`, async (t) => {
    t.deepEqual(await project(t, files).result([...args, 'arg']), expected)
  })
}

travelUnder('an ES module', javascript, 'main.mjs')
travelUnder('CommonJS', commonjs, 'main.cjs')
travelUnder('the tsx command', typescript('mts', 'await '), bin('tsx/dist/cli.mjs'), 'main.mts')
travelUnder('tsx as a loader, in CommonJS', typescript('ts'), ...tsx, 'main.ts')
travelUnder(
  'coverage',
  javascript,
  bin('c8/bin/c8.js'),
  '--reporter=none',
  process.execPath,
  'main.mjs',
)
if (process.features.typescript)
  travelUnder('type stripping', typescript('mts', 'await '), 'main.mts')

test('functions travel from a CommonJS module that an ES module imports, under tsx', async (t) => {
  const { result } = project(t, {
    'jobs.ts': `${ESM}export const job = remote((x: number) => x * 2)`,
    'main.mts': `${ESM}import jobs from './jobs.ts'\nawait run((call) => call(jobs.job, 2))`,
  })
  t.is(await result([...tsx, 'main.mts']), 4)
})

test('functions travel in what tsc emits', async (t) => {
  const { output, result } = project(t, typescript('ts'))
  const flags = [
    '--noCheck',
    '--module',
    'node20',
    '--rewriteRelativeImportExtensions',
    '--sourceMap',
  ]
  await output([bin('typescript/bin/tsc'), ...flags, '--outDir', 'out', 'main.ts'])
  t.deepEqual(await result(['--enable-source-maps', 'out/main.js', 'arg']), expected)
})

test('functions travel in a minified bundle', async (t) => {
  const { folder, result } = project(t, javascript)
  const options = { bundle: true, minify: true, format: 'esm', packages: 'external' }
  await build({ ...options, absWorkingDir: folder, entryPoints: ['main.mjs'], outfile: 'out.mjs' })
  t.deepEqual(await result(['out.mjs', 'arg']), expected)
})

test('functions travel when the module imports another copy of the package', async (t) => {
  const { folder, result } = project(t, javascript)
  const copy = join(folder, 'node_modules/grain-scheduler')
  rmSync(copy)
  // Other tests write and rename code caches meanwhile.
  const filter = (file) => !file.endsWith('.cache')
  for (const part of ['dist', 'package.json'])
    cpSync(join(repository, part), join(copy, part), { recursive: true, filter })
  symlinkSync(join(repository, 'node_modules/oxc-parser'), join(copy, '../oxc-parser'))
  t.deepEqual(await result(['main.mjs', 'arg']), expected)
})

test('work starts only when top-level awaits are done, also past a run that nobody awaits', async (t) => {
  const { output } = project(t, {
    'eager.mjs': `${ESM}run(() => 'eager')`,
    'main.mjs': `${ESM}import './eager.mjs'
      import { setTimeout } from 'node:timers/promises'
      const job = remote(() => table)
      const table = await setTimeout(20, 'ready')
      await run((call) => call(job))`,
  })
  t.is(await output(['main.mjs']), '"eager"\n"ready"\n')
})

test('a module that waits for a parked one gives an error instead of hanging', async (t) => {
  const { output } = project(t, {
    'first.mjs': `${ESM}export const early = remote(() => 'early')\nawait run(() => 0)`,
    'main.mjs': `${ESM}import { early } from './first.mjs'
      const job = remote(() => 1)
      await run(async (call) => [await call(early), await call(job)])`,
  })
  t.regex(
    await output(['main.mjs']),
    /\["early","ShippingError: .*Loading stopped where .*first\.mjs/,
  )
})

test('a function that no other process could find is refused with the fix', async (t) => {
  const { output } = project(t, {
    'main.mjs': `${ESM}const onlyHere = isMain() ? remote(() => 1) : remote(() => 2)
      const afterAwait = await (async () => { await 0; return remote(() => 1) })()
      await run(async (call) => [await call(remote(function inner() {})), await call(afterAwait), await call(onlyHere)])
      const late = remote(() => 1)
      await run((call) => call(late))`,
  })
  const [[inner, afterAwait, onlyHere], late] = (await output(['main.mjs']))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  t.regex(
    inner,
    /inner at .*main\.mjs:5:\d+ cannot be sent.*inside another function[^]*const inner = remote\(/,
  )
  t.regex(afterAwait, /inside another function/)
  t.regex(onlyHere, /main\.mjs:3:\d+ was not defined .* isMain\(\)/)
  t.is(late, 1)
})

test('a function from eval is refused', async (t) => {
  const { result } = project(t, {})
  const body = 'const job = remote(() => 1); run((call) => call(job))'
  t.regex(await result(['-e', CJS + body]), /defined in eval/)
  t.regex(await result(['--input-type=module', '-e', ESM + body]), /defined in eval/)
})

const inTestFile = remote((x) => x + 1, { name: 'increment' })

test("a test file's function runs here, and is refused elsewhere", (t) => {
  t.true(isMain())
  t.is(inTestFile(1), 2)
  t.deepEqual(wire.definitionsNamed('increment'), [wire.definitionOf(inTestFile)])
  t.is(wire.definitionOf(inTestFile).module, import.meta.url)
  t.throws(() => new wire.References().to(wire.definitionOf(inTestFile)), {
    instanceOf: ShippingError,
    message: /in a test file/,
  })
})

test('a plain function travels if its module exports it', async (t) => {
  const { result } = project(t, {
    'a.mjs': 'export function twice(x) { return x * 2 }\nexport const make = (k) => () => k',
    'b.cjs': 'module.exports = (x) => -x',
    'main.mjs': `${ESM}import { twice, make } from './a.mjs'\nimport negate from './b.cjs'
      await run(async (call) => [await call(twice, 2), await call(negate, 2), await call(make(1)), await call(() => 1)])`,
  })
  for (const flags of [[], tsx]) {
    const [twice, negated, ...refused] = await result([...flags, 'main.mjs'])
    t.deepEqual([twice, negated], [4, -2])
    for (const message of refused) t.regex(message, /not exported/)
  }
})

test('loadModule gives definitions and exports, without starting a run', async (t) => {
  const { folder } = project(t, {
    'served.mjs': `${ESM}remote(() => 1, { name: 'one' })\nexport const main = isMain()\nrun(() => { throw 1 })`,
  })
  const { definitions } = await wire.loadModule(join(folder, 'served.mjs'))
  t.deepEqual(
    definitions.map(({ name }) => name),
    ['one'],
  )
  const { exports } = await wire.loadModule(
    join(project(t, { 'a.mjs': `${ESM}export default isMain()` }).folder, 'a.mjs'),
  )
  t.is(exports.default, false)
  await t.throwsAsync(wire.loadModule('./no-such.mjs'), {
    message: /Cannot find the module \.\/no-such\.mjs/,
  })
})

test("a child gets the parent's loader, but not its inspector or its main module", async (t) => {
  const { result } = project(t, {
    'a loader.cjs': 'globalThis.loaded = true',
    'main.cjs': `${CJS}const job = remote(() => [loaded, process.execArgv, process.env.NODE_OPTIONS, require.main === module])
      run((call) => call(job))`,
  })
  const flags = [
    '--inspect=127.0.0.1:0',
    '--inspect-port',
    '0',
    '--title',
    'x',
    '--test-name-pattern',
    'y',
  ]
  const env = { NODE_OPTIONS: '--inspect=127.0.0.1:0 --require "./a loader.cjs"' }
  t.deepEqual(await result([...flags, 'main.cjs'], env), [
    true,
    ['--title', 'x'],
    '--require "./a loader.cjs"',
    false,
  ])
})

import { join } from 'node:path'
import test from 'ava'
import { buildSync } from 'esbuild'
import { node, program, project, ROOT, start } from '../programs.mjs'

const tool = (name) => join(ROOT, 'node_modules/.bin', name)
const TSX = import.meta.resolve('tsx')

/** A job with an import, a module constant and an inner named function. */
const source = (typed, extension) => `
  import { Cores, delayed, run } from 'grain-scheduler'
  import { triple } from './triple${extension}'
  const OFFSET = 100
  const job = delayed((x${typed ? ': number' : ''}) => {
    function inner(y${typed ? ': number' : ''}) { return triple(y) + OFFSET }
    return inner(x)
  }).with(Cores(1))
  run(() => job(7)).then((value) => console.log(value))`

const FILES = {
  'main.mjs': source(false, '.mjs'),
  'triple.mjs': 'export const triple = (x) => x * 3',
  'typed/main.mts': source(true, '.mjs'),
  'typed/triple.mts': 'export const triple = (x: number): number => x * 3',
  'common/main.ts': source(true, '.js'),
  'common/main.cts': source(true, '.cts'),
  'common/triple.cts': 'export const triple = (x: number): number => x * 3',
  'common/triple.ts': 'export const triple = (x: number): number => x * 3',
}

function bundle(cwd, format, outfile) {
  const options = {
    entryPoints: ['main.mjs'],
    bundle: true,
    minify: true,
    platform: 'node',
    external: ['grain-scheduler'],
  }
  buildSync({ ...options, absWorkingDir: cwd, format, outfile })
  return [outfile]
}

const WAYS = {
  'plain Node': () => ['main.mjs'],
  'the tsx command': () => [tool('tsx'), 'typed/main.mts'],
  'tsx as CommonJS': () => [tool('tsx'), 'common/main.ts'],
  'node --import tsx': () => ['--import', TSX, 'typed/main.mts'],
  'node --import tsx, as CommonJS': () => ['--import', TSX, 'common/main.cts'],
  'a minified bundle': (cwd) => bundle(cwd, 'esm', 'bundle.mjs'),
  'a minified CommonJS bundle': (cwd) => bundle(cwd, 'cjs', 'bundle.cjs'),
  coverage: () => [tool('c8'), '--reporter=none', process.execPath, 'main.mjs'],
  async "tsc's output"(cwd, t) {
    await start(
      t,
      tool('tsc'),
      ['typed/main.mts', '--module', 'node20', '--outDir', 'out', '--noCheck'],
      { cwd },
    ).ended
    return ['out/main.mjs']
  },
}

for (const [way, prepare] of Object.entries(WAYS)) {
  test(`a job gives the same result under ${way}`, async (t) => {
    const cwd = project(t, FILES)
    t.like(await node(t, await prepare(cwd, t), { cwd }).ended, {
      code: 0,
      stdout: '121\n',
      stderr: '',
    })
  })
}

test("a runner gets its parent's loader and arguments, but not its inspector", async (t) => {
  const main = `
    import { url } from 'node:inspector'
    import { Cores, delayed, isMain, run } from 'grain-scheduler'
    const look = delayed(() => [globalThis.loaded, url() ?? null, process.argv[2], isMain()]).with(Cores(1))
    console.log(JSON.stringify([Boolean(url()), await run(() => look())]))`
  const { stdout } = await program(t, main, {
    files: { 'loader.mjs': 'globalThis.loaded = true' },
    flags: ['--inspect=127.0.0.1:0', '--import', './loader.mjs'],
    args: ['argument'],
  }).ended
  t.deepEqual(JSON.parse(stdout), [true, [true, null, 'argument', false]])
})

test('editing a file that a job imports, before any runner has started, changes nothing', async (t) => {
  const main = `
    import { writeFileSync } from 'node:fs'
    import { Cores, delayed, run } from 'grain-scheduler'
    import { version } from './version.mjs'
    const job = delayed(() => version).with(Cores(1))
    console.log(await run(() => (writeFileSync('version.mjs', 'export const version = 2'), job())))`
  const { stdout } = await program(t, main, {
    files: { 'version.mjs': 'export const version = 1' },
  }).ended
  t.is(stdout, '1\n')
})

test("a module that fails to load in a runner fails the job with the module's error", async (t) => {
  const main = `
    import { Cores, delayed, isMain, run } from 'grain-scheduler'
    if (!isMain()) throw new Error('no licence here')
    const job = delayed(() => 1).with(Cores(1))
    await run(() => job()).catch((error) => console.log(error.message))`
  t.is((await program(t, main).ended).stdout, 'no licence here\n')
})

test("a job's module finds files read as ever, while it loads and afterwards", async (t) => {
  const source = `import fs from 'node:fs'
    import { readFile } from 'node:fs/promises'
    import { Cores, delayed, run } from 'grain-scheduler'
    const own = new URL(import.meta.url)
    const read = async () => [
      (await readFile(own)).equals(fs.readFileSync(own)),
      typeof (await readFile(own, 'utf8')),
      await readFile(new URL('missing.js', own)).catch(({ code }) => code),
    ]
    const early = await read()
    const job = delayed(async () => [early, await read(), fs.promises.readFile.name]).with(Cores(1))
    console.log(JSON.stringify(await run(() => job(), { local: Cores(1) })))`
  const { stdout } = await program(t, source).ended
  const reads = [true, 'string', 'ENOENT']
  t.deepEqual(JSON.parse(stdout), [reads, reads, 'readFile'])
})

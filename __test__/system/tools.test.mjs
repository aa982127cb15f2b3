// The library under tools that are too large to install for `npm test`.
import { mkdirSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'

import test from 'ava'

import { TOOLS } from '../../scripts/tools.mjs'
import { ELSEWHERE, everywhere } from '../elsewhere.mjs'
import { projectWithCopy } from '../package/copy.mjs'
import { node, ROOT } from '../programs.mjs'

/** The package is a copy inside node_modules, as a user has it, since tools compile what is outside. */
function projectWith(t, tools, files) {
  const { folder, copy } = projectWithCopy(t, files)
  for (const part of ['addon', 'node_modules']) symlinkSync(join(ROOT, part), join(copy, part))
  for (const name of tools) {
    const link = join(folder, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(join(TOOLS, name), link)
  }
  return folder
}

// Only the package's own tsconfig.json makes a field without a value exist.
const WORKSPACE = {
  'app/tsconfig.json': JSON.stringify({
    compilerOptions: { module: 'commonjs', target: 'es2020', useDefineForClassFields: true },
  }),
  'app/look.ts': everywhere('Object.keys(new Point()).join()', 'class Point { x?: number }'),
  'app/main.ts': `import { report } from './look'; process.chdir('/'); report()`,
  'app/bin.js': `require('ts-node').register({ transpileOnly: true }); require('./main.ts')`,
}

for (const [way, args] of Object.entries({
  'its command': [join(TOOLS, 'ts-node/dist/bin.js'), '-T', 'main.ts'],
  'its register()': ['bin.js'],
})) {
  test.serial(`ts-node compiles alike everywhere in a workspace, through ${way}`, async (t) => {
    const cwd = join(projectWith(t, ['ts-node', 'typescript'], WORKSPACE), 'app')
    const { stdout, stderr } = await node(t, args, { cwd }).ended
    t.is(stdout + stderr, `${Array(ELSEWHERE).fill('x').join(' ')}\n`)
  })
}

const FAKE = `(await import('@sinonjs/fake-timers')).default.install()`
const IMPORT = `const { job } = await import('./job.mjs'), { run, sleep } = await import('grain-scheduler')`

for (const [when, steps] of [
  ['before', [FAKE, IMPORT]],
  ['after', [IMPORT, FAKE]],
]) {
  test.serial(`jobs run under sinon's timers, faked ${when} the import`, async (t) => {
    const cwd = projectWith(t, ['@sinonjs/fake-timers'], {
      'job.mjs': `import { Cores, delayed } from 'grain-scheduler'
        export const job = delayed(() => (console.log('printed'), 7)).with(Cores(1))`,
      'main.mjs': `${steps.join(';\n')}
        console.log(await run(async () => (await sleep(5), job())))`,
    })
    const ended = await node(t, ['main.mjs'], { cwd, timeout: 60_000 }).ended
    t.like(ended, { code: 0, stdout: 'printed\n7\n', stderr: '' })
  })
}

const UNDER_JEST = {
  'package.json': '{}',
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      module: 'commonjs',
      target: 'es2022',
      paths: { '@/*': ['./src/*'] },
      noCheck: true,
      isolatedModules: true,
    },
  }),
  'src/scale.ts': 'export enum Scale { Double = 2 }',
  'src/later.ts': 'export const later: string = "later"',
  'src/look.ts': everywhere('Scale.Double', `import { Scale } from '@/scale'`).replace(
    'console.log(',
    'return (',
  ),
  'src/plain.ts': 'export function half(x: number) { return x / 2 }',
  'src/jobs.ts': `import { Cores, delayed } from 'grain-scheduler'
    import { Scale } from './scale'
    interface Shape { side: number }
    export const grow = delayed(({ side }: Shape) => ({ sides: [side * Scale.Double], at: new Date(0), pid: process.pid })).with(Cores(1))
    export const lazy = delayed(async () => (await import('./later')).later).with(Cores(1))
    export const fail = delayed(() => {
      throw new RangeError('on line 7')
    }).with(Cores(1))`,
  'jobs.test.ts': `import { Cores, delayed, run, sleep, toThread } from 'grain-scheduler'
    import { fail, grow, lazy } from './src/jobs'
    import { report } from './src/look'
    import { half } from './src/plain'
    const inTest = delayed(() => 1).with(Cores(1))
    test('values', () => run(async () => {
      const { pid, ...rest } = await grow(structuredClone({ side: 4 }))
      expect(pid).not.toBe(process.pid)
      expect(rest).toStrictEqual({ sides: [8], at: new Date(0) })
      expect(await lazy()).toBe('later')
      expect(await toThread(half, 4)).toBe(2)
    }))
    test('errors', async () => {
      const error = await run(() => fail()).catch((error) => error)
      expect(error).toBeInstanceOf(RangeError)
      expect(error.stack).toMatch(/jobs\\.ts:7:/)
    })
    test('everywhere', async () => expect(await report()).toBe('2 2 2 2 2'))
    test('a job in a test file', () => expect(run(() => inTest())).rejects.toThrow(/test file/))`,
  'faked.test.ts': `test('fake timers', async () => {
      jest.useFakeTimers()
      const { run, sleep } = require('grain-scheduler')
      const { grow } = require('./src/jobs')
      expect((await run(async () => (await sleep(5), grow({ side: 1 })))).sides).toEqual([2])
    })`,
}
const BABEL = {
  presets: [['@babel/preset-env', { targets: { node: 'current' } }], '@babel/preset-typescript'],
}

for (const [compiler, { transform, flags }] of Object.entries({
  'ts-jest': { transform: 'ts-jest', flags: ['--runInBand'] },
  'Babel, with coverage': {
    transform: ['babel-jest', BABEL],
    flags: ['--coverage', '--maxWorkers=2'],
  },
})) {
  test.serial(`tests under Jest submit jobs, compiled by ${compiler}`, async (t) => {
    const config = {
      transform: { '\\.ts$': transform },
      moduleNameMapper: { '^@/(.*)': '<rootDir>/src/$1' },
      cacheDirectory: '<rootDir>/node_modules/.cache',
      testTimeout: 120_000,
    }
    const tools = [
      'ts-jest',
      'typescript',
      'babel-jest',
      '@babel/preset-env',
      '@babel/preset-typescript',
    ]
    const cwd = projectWith(t, tools, { ...UNDER_JEST, 'jest.config.json': JSON.stringify(config) })
    const jest = join(TOOLS, 'jest/bin/jest.js')
    const { code, stderr } = await node(t, [jest, ...flags], { cwd, env: { NO_COLOR: '1' } }).ended
    t.is(code, 0, stderr)
    t.regex(stderr, /Tests: +5 passed/)
    t.notRegex(stderr, /did not exit|failed to exit|grain warn/)
  })
}

// What docs/testing.md tells users to do, done with each test runner.
import { symlinkSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'

import { node, project, ROOT } from '../programs.mjs'

const jobs = (type = '') => `import { Cores, delayed } from 'grain-scheduler'
export const square = delayed((x${type}) => ({ value: x * x, pid: process.pid })).with(Cores(1))`

const suite = (runner, module) => `import assert from 'node:assert/strict'
import { run } from 'grain-scheduler'
import ${runner === 'ava' ? 'test' : '{ test }'} from '${runner}'
import { square } from './${module}'

test('squares', async (t) => {
  const { value, pid } = await run(() => square(7))
  assert.equal(value, 49)
  assert.notEqual(pid, process.pid)
  t.pass?.()
})`

const AVA = ['node_modules/ava/entrypoints/cli.mjs']
const VITEST = ['node_modules/vitest/vitest.mjs', 'run']
const vitestConfig = (options = '') =>
  `export default { test: { ${options} server: { deps: { external: [/\\/jobs\\./] } } } }`

async function runTests(t, args, files) {
  const cwd = project(t, { 'package.json': '{ "type": "module" }', ...files })
  for (const name of ['ava', 'vitest', 'tsx'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name))
  const { code, stdout, stderr } = await node(t, args, { cwd, env: { NO_COLOR: '1' } }).ended
  return { code, output: stdout + stderr }
}

const passes = test.macro(async (t, args, files, summary) => {
  const { code, output } = await runTests(t, args, files)
  t.is(code, 0, output)
  t.regex(output, summary)
})

test.serial(
  'a test under ava submits jobs',
  passes,
  AVA,
  { 'jobs.js': jobs(), 'square.test.js': suite('ava', 'jobs.js') },
  /1 test passed/,
)

test.serial(
  'a test under ava submits jobs written in TypeScript',
  passes,
  AVA,
  {
    'ava.config.js': `export default {
      extensions: { ts: 'module' }, nodeArguments: ['--import=tsx'], workerThreads: false }`,
    'jobs.ts': jobs(': number'),
    'square.test.ts': suite('ava', 'jobs.ts'),
  },
  /1 test passed/,
)

test.serial(
  'a test under node --test submits jobs',
  passes,
  ['--test'],
  { 'jobs.js': jobs(), 'square.test.js': suite('node:test', 'jobs.js') },
  /pass 1\b/,
)

test.serial(
  'a test under node --test submits jobs written in TypeScript',
  passes,
  ['--import', 'tsx', '--test', 'square.test.ts'],
  { 'jobs.ts': jobs(': number'), 'square.test.ts': suite('node:test', 'jobs.ts') },
  /pass 1\b/,
)

test.serial(
  'a test under Vitest submits jobs',
  passes,
  VITEST,
  {
    'vitest.config.js': vitestConfig(),
    'jobs.js': jobs(),
    'square.test.js': suite('vitest', 'jobs.js'),
  },
  /Tests +1 passed/,
)

test.serial(
  "a test under Vitest's fake timers submits jobs",
  passes,
  VITEST,
  {
    'vitest.config.js': vitestConfig(`setupFiles: ['./fake.js'],`),
    'fake.js': `import { vi } from 'vitest'; vi.useFakeTimers()`,
    'jobs.js': jobs(),
    'square.test.js': suite('vitest', 'jobs.js'),
  },
  /Tests +1 passed/,
)

test.serial(
  'a test under Vitest submits jobs written in TypeScript',
  passes,
  VITEST,
  {
    'vitest.config.js': vitestConfig(`execArgv: ['--import', 'tsx'],`),
    'jobs.ts': jobs(': number'),
    'square.test.ts': suite('vitest', 'jobs.js'),
  },
  /Tests +1 passed/,
)

test.serial(
  'under Vitest, a job from a module that Vite evaluated names the setting',
  async (t) => {
    const files = { 'jobs.js': jobs(), 'square.test.js': suite('vitest', 'jobs.js') }
    const { code, output } = await runTests(t, VITEST, files)
    t.is(code, 1)
    t.regex(output, /cannot be sent[^]*server: \{ deps: \{ external/)
  },
)

import test from 'ava'
import { cpSync } from 'node:fs'
import { editable, TSX } from './projects.mjs'

/** A module with `compute` as a leaf and as a branch. A result's stamp differs at every real run. */
const jobs = (top, expression) => `import { Cores, delayed } from 'grain-scheduler'
${top}
const compute = async (input) => ({ value: ${expression}, stamp: Math.random() })
export const branch = delayed(compute, { cache: true })
export const leaf = delayed(compute, { cache: true }).with(Cores(1))`

const main = (top = '', calls = "branch('model'), leaf('model')", from = './jobs.mjs') => `
import { Cores, each, run } from 'grain-scheduler'
import { branch, leaf } from '${from}'
${top}
console.log(JSON.stringify(await run(() => each([${calls}]), { cache: 'cache', local: Cores(1) })))`

const esm = (n) => `export default ${n}`

/**
 * The job gives a number from each of `parts`, in order. All are 1 at first, and each in its turn
 * is made 2. A part is a file's name and its text for a number.
 */
async function expectEachEditToMiss(t, files, parts, command) {
  const textsFor = (n, some) => Object.fromEntries(some.map(([name, text]) => [name, text(n)]))
  const lab = editable(t, { ...files, ...textsFor(1, parts) }, command)
  let last
  for (let edited = 0; edited <= parts.length; edited++) {
    if (edited > 0) lab.write(textsFor(2, [parts[edited - 1]]))
    last = await lab.run()
    const expected = parts.map((_, at) => (at < edited ? 2 : 1))
    const values = last.value.map(({ value }) => value)
    t.deepEqual([last.stderr, ...values], ['', expected, expected], parts[edited - 1]?.[0])
  }
  t.like(await lab.run(), { value: last.value, stderr: '' }, 'unchanged code hits')
  return Object.assign(lab, { last: last.value })
}

test('an edit misses behind a computed import, a require, an alias or a preload', async (t) => {
  const top =
    "import { createRequire } from 'node:module'\nconst load = createRequire(import.meta.url)"
  const numbers = `[(await import(\`./\${input}.mjs\`)).default, load('./' + input + '.json'),
    (await import('./data/' + input + '.json', { with: { type: 'json' } })).default,
    (await import('#' + input)).default, globalThis.preloaded]`
  const files = {
    'main.mjs': main(),
    'jobs.mjs': jobs(top, numbers),
    'model.mjs': "export { default } from './inner.mjs'",
    'setup.cjs': "globalThis.preloaded = require('./set' + 'tings.cjs'.slice(0))",
    '1.mjs': esm(1),
    '2.mjs': esm(2),
  }
  const manifest = (n, version) =>
    JSON.stringify({ name: 'lab', version, imports: { '#model': `./${n}.mjs` } })
  const parts = [
    ['inner.mjs', esm],
    ['model.json', String],
    ['data/model.json', String],
    ['package.json', manifest],
    ['settings.cjs', (n) => `module.exports = ${n}`],
  ]
  const command = ['--no-warnings', '-r', './setup.cjs', 'main.mjs']
  const lab = await expectEachEditToMiss(t, files, parts, command)

  const moved = editable(t, {}, command)
  cpSync(lab.cwd, moved.cwd, { recursive: true, filter: (path) => !path.endsWith('node_modules') })
  moved.write({ 'package.json': manifest(2, '2.0.0'), 'main.mjs': main('// edited') })
  t.deepEqual((await moved.run()).value, lab.last, 'a move, a new version and an edit to main hit')
})

test('an edit misses behind the path aliases of TypeScript', async (t) => {
  const files = {
    'main.mts': main('', undefined, './jobs.mjs'),
    'jobs.mts': jobs("import a from '@a'\nimport b from '@b'", '[a, b]'),
    'tsconfig.json': '{\n  // shared\n  "extends": "./base"\n}',
    '1.mts': esm(1),
    '2.mts': esm(2),
  }
  const config = (n) => ({
    compilerOptions: { paths: { '@a': ['./a.mts'], '@b': [`./${n}.mts`] } },
  })
  const parts = [
    ['a.mts', esm],
    ['base.json', (n) => JSON.stringify(config(n))],
  ]
  await expectEachEditToMiss(t, files, parts, [...TSX, 'main.mts'])
})

const THREADS = `import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { Worker } from 'node:worker_threads'`
const THREAD = `import { parentPort } from 'node:worker_threads'
import n from './inner.mjs'
parentPort.postMessage(n)`

test('an edit misses in a script that the job runs in a thread or a process', async (t) => {
  const top = `${THREADS}\nconst script = new URL('./thread.mjs', import.meta.url)`
  const numbers = `[(await once(new Worker(script), 'message'))[0],
    Number(execFileSync(process.execPath, ['tools/child.cjs']))]`
  const files = { 'main.mjs': main(), 'jobs.mjs': jobs(top, numbers), 'thread.mjs': THREAD }
  const parts = [
    ['inner.mjs', esm],
    ['tools/child.cjs', (n) => `console.log('${n}')`],
  ]
  await expectEachEditToMiss(t, files, parts)
})

test('a thread whose script is computed rests on every script of the project', async (t) => {
  const numbers = "await once(new Worker('./' + input + '.mjs'), 'message')"
  const files = { 'main.mjs': main(), 'jobs.mjs': jobs(THREADS, numbers), 'model.mjs': THREAD }
  await expectEachEditToMiss(t, files, [['inner.mjs', esm]])
})

test('of what main imports, only set-up and the classes of arguments count', async (t) => {
  const point = (n) => `import { registerType } from 'grain-scheduler'
export class Point { size() { return ${n} } }
registerType(Point, { encode: () => 0, decode: () => new Point() })`
  const imports =
    "import './setup.mjs'\nimport { Point } from './point.mjs'\nimport plot from './plot.mjs'"
  const lab = editable(t, {
    'main.mjs': main(imports, 'branch(new Point())'),
    'jobs.mjs': jobs('', '[input.size(), globalThis.unit]'),
    'point.mjs': point(1),
    'setup.mjs': 'globalThis.unit = 1',
    'plot.mjs': esm(1),
  })
  const after = async (changes) => (lab.write(changes), (await lab.run()).value[0])
  const first = await after({})
  t.deepEqual(await after({ 'plot.mjs': esm(2) }), first)
  t.like(await after({ 'point.mjs': point(2) }), { value: [2, 1] })
  t.like(await after({ 'setup.mjs': 'globalThis.unit = 2' }), { value: [2, 2] })
})

test('a result is filed under the code that ran, though the file was edited meanwhile', async (t) => {
  const edit = `if (process.env.EDIT) fs.writeFileSync(name + '.mjs', '${esm(2)}')`
  const top = `import fs from 'node:fs'
async function load(name) { const { default: n } = await import('./' + name + '.mjs'); ${edit}; return n }`
  const originals = { 'a.mjs': esm(1), 'b.mjs': esm(1) }
  const lab = editable(t, {
    'main.mjs': main('', "branch('a'), leaf('b')"),
    'jobs.mjs': jobs(top, 'await load(input)'),
    ...originals,
  })
  const { value: first } = await lab.run({ EDIT: '1' })
  t.like(first, [{ value: 1 }, { value: 1 }])
  t.like((await lab.run()).value, [{ value: 2 }, { value: 2 }])
  lab.write(originals)
  t.deepEqual((await lab.run()).value, first)
})

test('a process that has run two versions of a file stores nothing that may rest on it', async (t) => {
  const top = `import fs from 'node:fs'
async function both() {
  for (const n of [process.env.N, 0]) {
    fs.writeFileSync('made.mjs', 'export default ' + n)
    globalThis.first ??= (await import('./made.mjs?' + n)).default
    await import('./made.mjs?' + n)
  }
  return globalThis.first
}`
  const lab = editable(t, {
    'main.mjs': main('', 'branch()'),
    'jobs.mjs': jobs(top, 'await both()'),
  })
  for (const n of [1, 2]) {
    const { value, stderr } = await lab.run({ N: String(n) })
    t.is(value[0].value, n)
    t.regex(stderr, /^grain: Results of the job compute are not stored.*made\.mjs/)
  }
})

test('code that a job writes to a temporary folder and removes does not keep it from a hit', async (t) => {
  const top = `import fs from 'node:fs'
import { tmpdir } from 'node:os'
async function generated() {
  const folder = fs.mkdtempSync(tmpdir() + '/grain-made-')
  fs.writeFileSync(folder + '/made.mjs', '${esm(1)}')
  return (await import(folder + '/made.mjs').finally(() => fs.rmSync(folder, { recursive: true }))).default
}`
  const files = { 'main.mjs': main('', 'branch()'), 'jobs.mjs': jobs(top, 'await generated()') }
  const lab = editable(t, { ...files, 'package.json': '{}' })
  t.like(await lab.run(), { value: (await lab.run()).value, stderr: '' })
})

test('jobs that compile code at every call are still seen to load files', async (t) => {
  const expression = `typeof input === 'number' ? new Function('debugger; return ' + input)()
    : (await import('./' + input + '.mjs')).default`
  const calls = `...[branch, leaf].map(async (job) => {
    for (let n = 0; n < 12; n++) await job(n)
    return job(job === leaf ? 'a' : 'b')
  })`
  const lab = editable(t, { 'main.mjs': main('', calls), 'jobs.mjs': jobs('', expression) })
  for (const value of [1, 2]) {
    lab.write({ 'a.mjs': esm(value), 'b.mjs': esm(value) })
    t.like(await lab.run(), { value: [{ value }, { value }], stderr: '' })
  }
})

test('a branch rests on the code that its jobs ran, whether they ran or hit', async (t) => {
  const source = `import { Cores, delayed } from 'grain-scheduler'
const load = async (name) => (await import('./' + name + '.mjs')).default
export const leaf = delayed(load, { cache: true }).with(Cores(1))
const plain = leaf.with({ cache: false })
export const branch = delayed((name, cached) => (cached ? leaf : plain)(name), { cache: true })`
  const calls = "leaf('a').map(() => branch('a', true)), branch('b', false)"
  const files = { 'main.mjs': main('', calls), 'jobs.mjs': source }
  const lab = editable(t, { ...files, 'a.mjs': esm(1), 'b.mjs': esm(1) })
  t.deepEqual((await lab.run()).value, [1, 1])
  lab.write({ 'a.mjs': esm(2), 'b.mjs': esm(3) })
  t.deepEqual((await lab.run()).value, [2, 3])
})

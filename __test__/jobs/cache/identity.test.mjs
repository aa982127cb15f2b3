import test from 'ava'
import { cpSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { node, project } from '../../programs.mjs'

const TSX = ['--import', pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href]
const IMPORT = "import { delayed, each, run } from 'grain-scheduler'\n"
const printing = (calls) =>
  `\nrun(() => each([${calls}]), { cache: process.env.CACHE ?? 'cache', local: false })
    .then((values) => console.log(values.join()), (error) => console.log(error.message))`

/** Gives a function that rewrites the main file, runs it and gives what it printed. */
function editor(t, files = {}, { main = 'main.mjs', flags = [], env } = {}) {
  const cwd = project(t, files)
  const rerun = async (source) => {
    if (source) writeFileSync(join(cwd, main), source)
    const { stdout, stderr } = await node(t, [...flags, main], { cwd, env }).ended
    return (stdout + stderr).trim()
  }
  return Object.assign(rerun, { cwd })
}

test('an edit to the function or to a file that it imports misses', async (t) => {
  const rerun = editor(t, { 'factor.mjs': 'export default 2' })
  const source = (sign) => `${IMPORT}import factor from './factor.mjs'
const f = delayed((x) => (console.log('ran'), x ${sign} factor), { cache: true })${printing('f(5)')}`
  t.is(await rerun(source('*')), 'ran\n10')
  t.is(await rerun(source('+')), 'ran\n7')
  t.is(await rerun(source('*')), '10')
  writeFileSync(join(rerun.cwd, 'factor.mjs'), 'export default 3')
  t.is(await rerun(), 'ran\n15')
})

const LOADERS = [
  { loader: 'an ES module', head: IMPORT, callee: 'delayed', options: {} },
  {
    loader: 'TypeScript under tsx',
    head: IMPORT,
    callee: 'delayed<[], string>',
    options: { main: 'main.mts', flags: TSX },
  },
  {
    loader: 'compiled CommonJS',
    head: "const grain_1 = require('grain-scheduler'), { each, run } = grain_1;\n",
    callee: '(0, grain_1.delayed)',
    options: { main: 'main.cjs' },
  },
]

for (const { loader, head, callee, options } of LOADERS) {
  test(`versioned functions keep their own results when they are edited and swapped, in ${loader}`, async (t) => {
    const rerun = editor(t, {}, options)
    const define = (name, value, version = 1) =>
      `const ${name} = ${callee}(() => '${value}', { cache: true, version: ${version} })\n`
    const tail = printing('a(), b()')
    t.is(await rerun(head + define('a', 'a1') + define('b', 'b1') + tail), 'a1,b1')
    const moved = `${head}// 穀物\r\n${define('b', 'b2')}${define('c', 'c2')}  `
    t.is(await rerun(moved + define('a', 'a2') + tail), 'a1,b1')
    t.is(await rerun(moved + define('a', 'a3', 2) + tail), 'a3,b1')
  })
}

test('functions of one text, or of one name, never share a result', async (t) => {
  const module = `${IMPORT}export const f = delayed(() => import.meta.url.slice(-7), { cache: true })
export const g = delayed(() => import.meta.url.slice(-7), { cache: true, version: 1 })`
  const rerun = editor(t, { 'a/x.mjs': module, 'b/x.mjs': module })
  const source = `${IMPORT}import * as a from './a/x.mjs'
import * as b from './b/x.mjs'
const make = (k, version) => delayed(function same() { return k }, { cache: true, version })
const [one, two] = [1, 2].map((k) => make(k))
const three = make(3, 'v')
const four = make(4, 'v')
const list = [delayed(() => 5, { cache: true, version: 1 }), delayed(() => 6, { cache: true, version: 1 })]
${printing('one(), two(), three(), four(), list[0](), list[1](), a.f(), b.f(), a.g(), b.g()')}`
  const expected = '1,2,3,4,5,6,a/x.mjs,b/x.mjs,a/x.mjs,b/x.mjs'
  t.is(await rerun(source), expected)
  t.is(await rerun(), expected)
})

test('a variable that is declared twice, or by a minifier, names no function', async (t) => {
  const rerun = editor(t)
  const twice = (first) => `${IMPORT}let chosen
if (${first}) { const f = delayed(() => 1, { cache: true, version: 1 }); chosen = f }
else { const f = delayed(() => 2, { cache: true, version: 1 }); chosen = f }${printing('chosen()')}`
  t.deepEqual([await rerun(twice(true)), await rerun(twice(false))], ['1', '2'])
  const minified = (n) =>
    `${IMPORT}const a=delayed(()=>${n},{cache:!0,version:1})${printing('a()')}`
  t.deepEqual([await rerun(minified(3)), await rerun(minified(4))], ['3', '4'])
})

test('a local variable or a comment with a versioned function’s name changes nothing', async (t) => {
  const rerun = editor(t)
  const define = (n) => `export const f = delayed(() => ${n}, { cache: true, version: 1 })\n`
  t.is(await rerun(IMPORT + define(1) + printing('f()')), '1')
  const local = 'function other() {\n  const f = String(1)\n}\n'
  t.is(await rerun(`${IMPORT}// ${define(1)}${define(2)}${local}${printing('f()')}`), '1')
})

test('versioned functions that only their order tells apart are refused', async (t) => {
  const source = `${IMPORT}const all = [1, 2].map((k) => delayed(() => k, { cache: true, version: 1 }))`
  t.regex(await editor(t)(source + printing('all[0]()')), /cannot be cached.*a name of its own/)
})

test('a package keeps its results when it or its cache moves, and has none of another’s', async (t) => {
  const source = `${IMPORT}const f = delayed(() => process.cwd(), { cache: true })
const g = delayed(() => process.cwd(), { cache: true, version: 1 })${printing('f(), g()')}`
  const named = (name) => editor(t, { 'package.json': JSON.stringify({ name }) })
  const [first, moved, other] = [named('lab'), named('lab'), named('other')]
  t.is(await first(source), `${first.cwd},${first.cwd}`)
  for (const { cwd } of [moved, other]) {
    cpSync(join(first.cwd, 'cache'), join(cwd, 'cache'), { recursive: true })
  }
  t.is(await moved(source), `${first.cwd},${first.cwd}`)
  t.is(await other(source), `${other.cwd},${other.cwd}`)
})

test('unnamed projects that share a folder do not share a version', async (t) => {
  const env = { CACHE: project(t) }
  const source = (n) => `${IMPORT}const f = delayed(() => ${n}, { cache: true, version: 1 })`
  for (const n of ['1', '2']) t.is(await editor(t, {}, { env })(source(n) + printing('f()')), n)
})

test('a stored instance of a class that is no longer registered runs again, with a warning', async (t) => {
  const rerun = editor(t)
  const define = (value) => `const f = delayed(() => ${value}, { cache: true, version: 1 })`
  const registered = `import { registerType } from 'grain-scheduler'
class Old { toString() { return 'old' } }
registerType(Old, { encode: () => 0, decode: () => new Old() })\n`
  t.is(await rerun(IMPORT + registered + define('new Old()') + printing('f()')), 'old')
  const mended = IMPORT + define("'new'") + printing('f()')
  t.regex(await rerun(mended), /^new\ngrain: The job f runs again.*Old/)
  t.is(await rerun(IMPORT + define("'newer'") + printing('f()')), 'new')
})

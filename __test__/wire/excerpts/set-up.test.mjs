// What a top level sets up for its jobs is there in their runners too.
import test from 'ava'

import { says } from './scripts.mjs'

/** The print makes the runner load an excerpt, and is not repeated whichever way it loads. */
const report = `if (isMain()) console.log('start')
for (const _ of []) console.log('never')
console.log(JSON.stringify(await run(() => job())))`

function keeps(title, expected, body, options) {
  test(`a job has ${title}`, (t) =>
    says(t, `start\n${JSON.stringify(expected)}`, `${body}\n${report}`, options))
}

keeps(
  'tables that loops, callbacks and aliases fill',
  [[0, 1, 4], { a: 1 }, [['k', 2]], [7], { deep: { x: 1 } }, [2, 1], [{ n: 2 }]],
  `const squares = []
  for (let i = 0; i < 5; i++) { if (i === 3) break; squares.push(i * i) }
  const byName = {}
  ;['a'].forEach((name, at) => { byName[name] = at + 1 })
  const map = new Map(), same = map
  same.set('k', 2)
  const filled = []
  function fill(list, value) { list.push(value) }
  fill(filled, 7)
  const nested = { deep: {} }
  const { deep } = nested
  Object.assign(deep, { x: 1 })
  const sorted = [1, 2]
  sorted.sort((a, b) => b - a)
  const rows = [{ n: 1 }]
  for (const row of rows) row.n++
  const job = delayed(() => [squares, byName, [...map], filled, nested, sorted, rows]).with(Cores(1))`,
)

keeps(
  'variables that functions, methods and conditions set',
  [3, 'b', 5, 'fallback', 2, 'case'],
  `let factor = 1, mode, parsed, chosen
  const setFactor = (k) => { factor = k }
  setFactor(3)
  if (process.argv[2] === 'a') mode = 'a'; else mode = 'b'
  class Sum { total = 0; add(n) { this.total += n; return this } }
  const sum = new Sum()
  sum.add(2).add(3)
  try { parsed = JSON.parse('{') } catch { parsed = 'fallback' }
  var twice = 1; var twice = 2
  switch (mode) { case 'a': chosen = 'no'; break; default: chosen = 'case' }
  const job = delayed(() => [factor, mode, sum.total, parsed, twice, chosen]).with(Cores(1))`,
)

keeps(
  'globals, prototypes, the environment and registered types',
  [4, 3, 'on', 'on', 'static', true],
  `import { execFileSync } from 'node:child_process'
  globalThis.LIMIT = 4
  Array.prototype.last = function () { return this.at(-1) }
  process.env.FLAG = 'on'
  class Point { constructor(x) { this.x = x } }
  Point.origin = 'static'
  registerType(Point, { encode: (p) => p.x, decode: (x) => new Point(x) })
  const check = delayed((point) => [LIMIT, [1, 3].last(), process.env.FLAG,
    execFileSync('sh', ['-c', 'printf $FLAG'], { encoding: 'utf8' }), Point.origin, point instanceof Point,
  ]).with(Cores(1))
  const job = () => check(new Point(1))`,
)

keeps(
  'what other modules and packages are told at the top level',
  [9, 'from file', ['plugin'], 'loaded'],
  `import { configure, level } from './settings.mjs'
  import dotenv from 'dotenv'
  import toolkit from 'toolkit'
  import './effect.mjs'
  configure({ level: 9 })
  dotenv.config()
  toolkit.attach('plugin')
  const job = delayed(() => [level(), globalThis.fromDotenv, toolkit.attached, globalThis.effect]).with(Cores(1))`,
  {
    files: {
      'settings.mjs': `let current = { level: 0 }
        export const configure = (next) => { current = next }
        export const level = () => current.level`,
      'effect.mjs': `globalThis.effect = 'loaded'`,
      'node_modules/dotenv/index.js': `exports.config = () => { globalThis.fromDotenv = 'from file' }`,
      'node_modules/toolkit/index.js': `exports.attached = []; exports.attach = (x) => exports.attached.push(x)`,
    },
  },
)

keeps(
  'what is behind !isMain(), and what is awaited',
  ['helper', 'later', 'async'],
  `import { setTimeout } from 'node:timers/promises'
  let role = 'main'
  if (!isMain()) role = 'helper'
  let table
  async function load() { table = await Promise.resolve('async') }
  await load()
  const job = delayed(() => [role, late, table]).with(Cores(1))
  const late = await setTimeout(1, 'later')`,
)

keeps(
  'what a promise that is awaited later fills, and what a print draws',
  ['loaded', 2],
  `class Store {
    #text
    async load() { await new Promise((done) => setTimeout(done, 100)); this.#text = 'loaded' }
    get() { return this.#text }
  }
  import counter from 'counter'
  const store = new Store(), loading = store.load()
  const next = counter()
  process.stdout.write(''.repeat(next()))
  const second = next()
  await loading
  const job = delayed(() => [store.get(), second]).with(Cores(1))`,
  { files: { 'node_modules/counter/index.js': 'module.exports = (n = 0) => () => ++n' } },
)

keeps(
  'the files and the temporary folder that it uses',
  ['input', 'scratch', [104, 105], true],
  `import { tmpdir } from 'node:os'
  fs.writeFileSync('input.txt', 'input')
  const folder = fs.mkdtempSync('scratch-')
  fs.writeFileSync(folder + '/note', 'scratch')
  fs.writeFileSync('bytes', 'hi')
  const fd = fs.openSync('bytes', 'r'), bytes = Buffer.alloc(2)
  fs.readSync(fd, bytes, 0, 2, 0)
  const log = fs.openSync('log', 'a')
  const job = delayed(() => [fs.readFileSync('input.txt', 'utf8'), fs.readFileSync(folder + '/note', 'utf8'),
    [...bytes], fs.writeSync(log, 'x') === 1]).with(Cores(1))`,
)

keeps(
  'its arguments, and the state that it shares with other jobs',
  ['given', 1],
  `import { parseArgs } from 'node:util'
  const { values: { word } } = parseArgs({ options: { word: { type: 'string' } } })
  let count = 0
  const add = delayed(() => ++count).with(Cores(1)), get = delayed(() => [word, count]).with(Cores(1))
  const job = async () => { await add(); return get() }`,
  { args: ['--word', 'given'] },
)

const typed = `import { sep } from 'node:path'
  import { unused } from './effect.mts'
  enum Kind { Small = 2, Large = Small * 2 }
  namespace Units { export const scale: number = 10 }
  const table = new Map<string, number>()
  table.set(sep, Kind.Large as number)
  if (isMain()) void unused
  const job = delayed((): unknown => [table.get(sep)! * Units.scale, (globalThis as any).effect]).with(Cores(1))`
const effect = { 'effect.mts': `export const unused = ((globalThis as any).effect = 'loaded')` }
keeps("TypeScript's enums and namespaces, and the effects of its imports", [40, 'loaded'], typed, {
  name: 'main.mts',
  flags: ['--import', 'tsx'],
  files: effect,
})

test('a job that is defined in main(), or beside it in CommonJS, has what is set up there', (t) =>
  says(
    t,
    '[ 6, 5 ]',
    `exports.offset = 4
    const outer = delayed(() => exports.offset + 1).with(Cores(1))
    async function main() {
      const factor = Number(process.argv[2])
      const inner = delayed((x) => x * factor).with(Cores(1))
      console.log(await run(async () => [await inner(2), await outer()]))
    }
    main().catch(console.error)`,
    { name: 'main.cjs', args: ['3'] },
  ))

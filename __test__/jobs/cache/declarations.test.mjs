import test from 'ava'
import { editable, TSX } from './projects.mjs'

const FACTORY = `const { delayed } = require('grain-scheduler')
exports.job = (...args) => delayed(args.at(-1), { cache: true, version: 1 })
exports.timed = (fn) => function wrapper(...args) { return fn(...args) }
exports.timedJob = (fn) => exports.job(exports.timed(fn))`

const program = (head, lines, calls) => `${head}
const { delayed, each, run } = grain
const { job, timed, timedJob } = factory
const O = { cache: true, version: 1 }
${lines.join('\n')}
run(() => each([${calls.map((call) => `${call}()`)}]), { cache: 'cache', local: false })
  .then((values) => console.log(JSON.stringify(values)))`

const ESM = "import * as grain from 'grain-scheduler'\nimport factory from './factory.cjs'"

// Each is a declaration with FN for the function, and the expression that gives the job.
const SPELLINGS = [
  ['const tight=delayed(FN,O)', 'tight'],
  ['let\n  broken\n  = /* a comment */ delayed(\n  FN, O)', 'broken'],
  ['const n = 1, second = grain.delayed(FN).with(O)', 'second'],
  ['let later\nlater = delayed(FN, O)', 'later'],
  [
    "const table = { a: delayed(FN, O), 'b c': { d: delayed(FN, O) } }",
    'table.a',
    "table['b c'].d",
  ],
  ['const bag = {}\nbag.x = delayed(FN, O)\nbag.y = delayed(FN, O)', 'bag.x', 'bag.y'],
  ['const [left, right] = [delayed(FN, O), delayed(FN, O)]', 'left', 'right'],
  [
    "const map = new Map([['p', delayed(FN, O)]])\nmap.set('q', delayed(FN, O))",
    "map.get('p')",
    "map.get('q')",
  ],
  ['const frozen = Object.freeze({ f: delayed(FN, O) })', 'frozen.f'],
  ['const body = FN\nconst apart = delayed(body, O)', 'apart'],
  ['const wrapped = delayed(timed(FN), O)', 'wrapped'],
  ['const local = (fn) => delayed(fn, O)\nconst m1 = local(FN)\nconst m2 = local(FN)', 'm1', 'm2'],
  ["const f1 = job(FN)\nconst f2 = job('label', FN)\nconst f3 = timedJob(FN)", 'f1', 'f2', 'f3'],
]

/** Every function gives its number and the edition. A later edition has them in another order. */
function spelt(head, edition) {
  let count = 0
  const lines = SPELLINGS.map(([text]) =>
    text.replaceAll('FN', () => `() => '${count++} ${edition}'`),
  )
  const calls = SPELLINGS.flatMap(([, ...own]) => own)
  return program(head, edition === 1 ? lines : ['', '// moved', ...lines.reverse()], calls)
}

const LOADERS = {
  'an ES module': { main: 'main.mjs', head: ESM, flags: [] },
  'TypeScript under tsx': { main: 'main.mts', head: ESM, flags: TSX },
  'JavaScript that tsx compiles': { main: 'main.js', head: ESM, flags: TSX },
}

for (const [loader, { main, head, flags }] of Object.entries(LOADERS)) {
  test(`however a versioned function is declared, an edit hits, in ${loader}`, async (t) => {
    const files = { 'factory.cjs': FACTORY, 'package.json': '{ "type": "commonjs" }' }
    const lab = editable(t, { ...files, [main]: spelt(head, 1) }, [...flags, main])
    const { value } = await lab.run()
    t.deepEqual(
      value,
      value.map((_, at) => `${at} 1`),
    )
    lab.write({ [main]: spelt(head, 2) })
    t.like(await lab.run(), { value, stderr: '' })
  })
}

// Each is a declaration in which one function takes another's place when X changes.
const REPLACEMENTS = [
  ["import fn from './X.mjs'\nconst a = delayed(fn, O)", 'a'],
  ["import { work } from './X.mjs'\nconst b = delayed(work, O)", 'b'],
  ["const X1 = delayed(timed(() => 'X'), O)", 'X1'],
  ["const X2 = timedJob(() => 'X')", 'X2'],
  ["import * as both from './both.mjs'\nconst c = delayed(both.X, O)", 'c'],
  ['const d = delayed(timed(both.X), O)', 'd'],
  ['const e = timedJob(both.X)', 'e'],
  ['const list = []\nfor (const one of [both.X]) list.push(delayed(one, O))', 'list[0]'],
  ["const unnamed = []\nunnamed.push(delayed(() => 'X', O))", 'unnamed[0]'],
  ["import { X } from './both.mjs'\nconst f = delayed(timed(X), O)", 'f'],
  ["const inner = () => { const X3 = delayed(timed(() => 'X'), O); return X3() }", 'inner'],
]

test('a function that takes a versioned one’s place does not get its results', async (t) => {
  const [lines, calls] = [0, 1].map((at) => REPLACEMENTS.map((pair) => pair[at]))
  const module = (name) => `export default () => '${name}'\nexport const work = () => '${name}'`
  // These two names are also those of methods that every function has.
  const lab = editable(t, {
    'factory.cjs': FACTORY,
    'call.mjs': module('call'),
    'apply.mjs': module('apply'),
    'both.mjs': "export const call = () => 'call', apply = () => 'apply'",
  })
  for (const name of ['call', 'apply']) {
    lab.write({ 'main.mjs': program(ESM, lines, calls).replaceAll('X', name) })
    t.like(await lab.run(), { value: calls.map(() => name), stderr: '' })
  }
})

test('a wrapper around a function that only a run would tell rests on its whole file, and says so', async (t) => {
  const lab = editable(t, { 'factory.cjs': FACTORY })
  for (const n of [1, 2]) {
    const lines = [`const all = []\nfor (const fn of [() => ${n}]) all.push(delayed(timed(fn), O))`]
    lab.write({ 'main.mjs': program(ESM, lines, ['all[0]']) })
    const { value, stderr } = await lab.run()
    t.deepEqual(value, [n])
    t.regex(stderr, /^grain: The job at .*main\.mjs:7:\d+ has a version, but .* a name of its own/)
  }
})

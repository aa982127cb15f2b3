// Random top levels. A leaf must see what a branch sees, and no work may be done twice.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import fc from 'fast-check'

import { script } from './scripts.mjs'

const SEED = Number(process.env.GRAIN_SEED ?? 20_261)
const PROGRAMS = Number(process.env.GRAIN_PROGRAMS ?? 10)

/** `v` names the variables of each type, `fresh` is a new name, and `n` is a number. */
const STATEMENTS = [
  ({ v, n }) => `${v.number} = ${n}`,
  ({ v, n }) => `${v.number} += ${n}`,
  ({ v, n }) => `${v.list}.push(${n})`,
  ({ v, n }) => `${v.record}.key = ${n}`,
  ({ v, n }) => `${v.record}.inner.items.push(${n})`,
  ({ v, n }) => `${v.map}.set('k' + ${v.list}.length, ${n})`,
  ({ v, n }) => `${v.list} = ${v.list}.map((x) => x + ${n})`,
  ({ v }) => `${v.list}.reverse()`,
  ({ v, n }) => `;[${v.number}, ${v.record}.other] = [${n}, 2]`,
  ({ v, n }) => `Object.assign(${v.record}, { assigned: ${n} })`,
  ({ v, n }) => `for (let i = 0; i < 3; i++) { if (i > ${n} % 3) break; ${v.list}.push(i) }`,
  ({ v }) => `${v.list}.forEach((x) => { ${v.number} += x })`,
  ({ v, n }) => `if (${n} % 2) ${v.list}.pop(); else ${v.number}--`,
  ({ v, n }) => `${n} > 3 && (${v.record}.flag = true)`,
  ({ v, n }) => `try { if (${n} % 2) throw 1; ${v.number} = 0 } catch { ${v.list}.push(-1) }`,
  ({ v, n, fresh }) => `const ${fresh} = ${v.list}; ${fresh}.unshift(${n})`,
  ({ v, n, fresh }) => `const { inner: ${fresh} } = ${v.record}; ${fresh}.depth = ${n}`,
  ({ v, n, fresh }) => `const ${fresh} = { held: [${v.list}] }; ${fresh}.held[0].push(${n})`,
  ({ v, n, fresh }) => `function ${fresh}(x) { ${v.number} = x }; ${fresh}(${n})`,
  ({ v, n, fresh }) =>
    `const ${fresh} = (list) => list.push(${n}); ${fresh}(${v.list}); ${fresh}([])`,
  ({ v, n, fresh }) => `const ${fresh} = () => ${v.record}.inner; ${fresh}().got = ${n}`,
  ({ v, n, fresh }) =>
    `class ${fresh} { constructor(to) { this.to = to } add(x) { this.to.push(x) } }; new ${fresh}(${v.list}).add(${n})`,
  ({ v, n }) => `;((to) => { to.called = ${n} })(${v.record})`,
  ({ v, n }) => `await (async () => { await 0; ${v.list}.push(${n}) })()`,
  ({ n }) => `globalThis.shared = ${n}`,
  ({ n }) => `process.env.SHARED = String(${n})`,
  ({ fresh }) => `work('${fresh}')`,
  ({ v, fresh }) => `fs.appendFileSync('work', '${fresh} ' + ${v.list}.length + '\\n')`,
  ({ v, n, fresh }) => `function ${fresh}() { work('${fresh}'); ${v.number} = ${n} }; ${fresh}()`,
  ({ v, fresh }) => `console.log('${fresh}', ${v.list}.push(5))`,
  ({ v, n }) => `${v.number} = await run(() => ${n} + 1)`,
  ({ v, n }) => `await run(() => { ${v.list}.push(${n}) })`,
]
const NUMBERS = ['1', '2', '7', 'a', 'b', 'first.length', 'shared']
const CHANCES = ['Math.floor(Math.random() * 1e6)', 'Date.now()', 'input.length']
const TYPES = {
  number: ['a', 'b', 'c'],
  list: ['first', 'second', 'third'],
  record: ['one', 'two'],
  map: ['map'],
}
const START = `const input = fs.readFileSync(0, 'utf8')
const work = (name) => fs.appendFileSync('work', name + '\\n')
let a = 1, b = 2, c = 3, first = [], second = [1], third = [2, 3]
const one = { inner: { items: [] } }, two = { inner: { items: [] } }, map = new Map()
globalThis.shared = 0
work('start')`

const pick = (items) => fc.constantFrom(...items)
const statement = (numbers) =>
  fc.record({
    write: pick(STATEMENTS),
    n: pick(numbers),
    v: fc.record(Object.fromEntries(Object.entries(TYPES).map(([type, all]) => [type, pick(all)]))),
  })
const programs = fc.boolean().chain((hasChance) =>
  fc.record({
    hasChance: fc.constant(hasChance),
    statements: fc.array(statement(hasChance ? [...NUMBERS, ...CHANCES] : NUMBERS), {
      minLength: 8,
      maxLength: 24,
    }),
    seen: fc.subarray([...Object.values(TYPES).flat(), 'shared', 'process.env.SHARED'], {
      minLength: 2,
    }),
    definedAt: fc.nat(24),
  }),
)

function textOf({ statements, seen, definedAt }) {
  const lines = statements.map(({ write, ...rest }, at) => write({ ...rest, fresh: `name${at}` }))
  lines.splice(definedAt, 0, `const job = delayed(() => [${seen.join()}]).with(Cores(1))`)
  return `${START}\n${lines.join('\n')}
const [leaf, branch] = await run(async () => [await job(), await job.with(ZERO)()])
console.log((await import('node:util')).isDeepStrictEqual(leaf, branch) ? 'same' : [leaf, branch])`
}

for (const [index, program] of fc.sample(programs, { seed: SEED, numRuns: PROGRAMS }).entries()) {
  test.serial(`a leaf sees what a branch sees in random top level ${index}`, async (t) => {
    const text = textOf(program)
    const { code, stdout, stderr, folder } = await script(t, text, { input: 'typed' })
    const shown = `${text}\n${stdout}${stderr}`
    t.is(code, 0, shown)
    const done = (readFileSync(join(folder, 'work'), 'utf8') + stdout).match(/^(name\d+|start)/gm)
    t.deepEqual(done, [...new Set(done)], shown)
    const hasRun = text.split('await run').length > 2
    if (program.hasChance || hasRun)
      t.true(stdout.endsWith('same\n') || stderr.startsWith('grain warn'), shown)
    else t.true(stdout.endsWith('same\n') && stderr === '', shown)
  })
}

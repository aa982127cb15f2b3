// A function sees the program's values, or there is a warning.
import test from 'ava'

import { folderWith, HEAD, runIn, says, script } from './scripts.mjs'

const warnings = ({ stderr }) => stderr.match(/^grain warn .*/gm) ?? []
const COMPARE = `const [leaf, branch] = await run(async () => [await job(), await job.with(ZERO)()])
console.log(JSON.stringify(leaf) === JSON.stringify(branch) || [leaf, branch])`

for (const [name, flags] of [
  ['main.mjs', []],
  ['main.mts', ['--import', 'tsx']],
]) {
  test(`a job in ${name} gets the input, chance, time and listings that the program got`, (t) =>
    says(
      t,
      'true',
      `import { execSync } from 'node:child_process'
      const words = fs.readFileSync(0, 'utf8').split(' ')
      const { seed, at } = { seed: Math.random(), at: new Date() }
      const noise = Float64Array.from({ length: 2 }, Math.random)
      const listing = fs.readdirSync('.')
      fs.writeFileSync('new', '')
      const child = execSync('echo $$').toString()
      const items = Array.from({ length: 1000 }, (_, id) => ({ id }))
      const picked = items[Math.floor(Math.random() * 1000)]
      globalThis.token = Math.random()
      const job = delayed(() => [words, seed, at, noise, listing, child, items.indexOf(picked), token]).with(Cores(1))
      ${COMPARE}`,
      { name, flags, input: 'a b a' },
    ))
}

const compiled = `const job = delayed(() => [exports.seed, exports.twice]).with(Cores(1))
exports.twice = exports.seed = void 0
exports.seed = Math.random()
exports.twice = [2]`
const typed = `export const seed: number = Math.random()
const job = delayed(() => seed).with(Cores(1))`
const main = `\nasync function main() { ${COMPARE} }\nif (require.main === module) main()`

test("a job gets the program's value of an export, as TypeScript's compilers write one", async (t) => {
  await says(t, 'true', compiled + main, { name: 'main.cjs' })
  await says(t, 'true', typed + main, { name: 'main.ts', flags: ['--import', 'tsx'] })
})

test("a cached job's key has the program's values that it gets, and so has that of its branch", async (t) => {
  const main = `${HEAD}const input = fs.readFileSync(0, 'utf8')
    const leaf = delayed(() => (console.log('ran'), input)).with(Cores(1), { cache: true })
    const branch = delayed(() => leaf()).with({ cache: true })
    console.log(await run(() => branch(), { cache: 'cache' }))`
  const folder = folderWith(t, { 'main.mjs': main })
  const outputs = []
  for (const input of ['a', 'b', 'a'])
    outputs.push((await runIn(t, folder, ['main.mjs'], { input })).stdout)
  t.deepEqual(outputs, ['ran\na\n', 'ran\nb\n', 'a\n'])
})

test('a job sees the environment and paths that the program saw before it changed them', (t) =>
  says(
    t,
    'true',
    `import { resolve } from 'node:path'
    const mode = process.env.MODE ?? 'first', input = resolve('input')
    process.env.MODE = 'second'
    process.env.LIST = (process.env.LIST ?? '') + ':more'
    process.chdir('node_modules')
    const job = delayed(() => [mode, input, process.env.LIST]).with(Cores(1))
    ${COMPARE}`,
  ))

test('each run, and each call of a thread, gets the values of its time', (t) =>
  says(
    t,
    '1 1\n2 2\n14',
    `let scale = 0
    const job = delayed(() => scale).with(Cores(1)), inThread = remote(() => scale)
    for (const next of [1, 2]) {
      scale = next
      console.log(await run(() => job()), await toThread(inThread))
    }
    const earlier = await run(() => job().add(5))
    const late = delayed(() => earlier * 2).with(Cores(1))
    console.log(await run(() => late()))`,
  ))

test('a function that is first called after a value has changed gets the new one', (t) =>
  says(
    t,
    'start\n[ 1, 2 ]',
    `console.log('start')
    const first = delayed(() => 1).with(Cores(1))
    const mission = await openMission({ local: Cores(1) })
    const one = await mission.enter(() => first())
    const second = delayed(() => one + 1).with(Cores(1))
    console.log([one, await mission.enter(() => second())])
    await mission.close()`,
  ))

test('each instance of the entry file in a runner gets arguments of its own classes', (t) =>
  says(
    t,
    '[ true, true, true ]',
    `class Point {}
    registerType(Point, { encode: () => 0, decode: () => new Point() })
    const first = delayed((point) => point instanceof Point).with(Cores(1))
    const mission = await openMission({ local: Cores(1) })
    const call = (job) => mission.enter(() => job(new Point()))
    const earlier = await call(first)
    const second = delayed((point) => earlier && point instanceof Point).with(Cores(1))
    console.log([earlier, await call(second), await call(first)])
    await mission.close()`,
  ))

function warnsOnce(title, pattern, body, files) {
  test(`there is one warning about ${title}`, async (t) => {
    const outcome = await script(
      t,
      `${body}\nawait run(() => Promise.all([job(), job(), job()]))`,
      { files },
    )
    t.is(outcome.code, 0, outcome.stderr)
    t.is(warnings(outcome).length, 1, outcome.stderr)
    t.regex(warnings(outcome)[0], pattern)
  })
}

warnsOnce(
  'an object that is made of chance',
  /(seed|random) at .*main\.mjs:\d .*Pass it as an argument/,
  `const seed = Math.random()
    const random = { next: () => 1, start: seed }
    const job = delayed(() => random.next()).with(Cores(1))`,
)

warnsOnce(
  'a value that a package computes otherwise',
  /id at .*main\.mjs:3 has another value/,
  `import ids from 'ids'
    const id = ids.next()
    const job = delayed(() => id).with(Cores(1))`,
  { 'node_modules/ids/index.js': 'exports.next = () => Math.random()' },
)

warnsOnce(
  'chance in a module that is imported whole',
  /seed at .*jobs\.mjs:2 /,
  `import { job } from './jobs.mjs'`,
  {
    'jobs.mjs': `${HEAD}const seed = Math.random()\nexport const job = delayed(() => seed).with(Cores(1))`,
  },
)

warnsOnce(
  'a setting that only the entry file makes',
  /level at .*settings\.mjs:1 /,
  `import { job } from './jobs.mjs'
    import { setLevel } from './settings.mjs'
    setLevel(3)`,
  {
    'settings.mjs':
      'let level = 0\nexport const setLevel = (n) => { level = n }, getLevel = () => level',
    'jobs.mjs': `${HEAD}import { getLevel } from './settings.mjs'
        export const job = delayed(() => getLevel()).with(Cores(1))`,
  },
)

warnsOnce(
  'a variable that changes between calls',
  /scale at .*main\.mjs:2 is changed on line 4 /,
  `let scale = 1
    const leaf = delayed(() => scale).with(Cores(1))
    const job = async () => { for (const next of [2, 3]) { scale = next; await leaf() } }`,
)

warnsOnce(
  'a subprocess that a job cannot do without',
  /run .*main\.mjs:3 again.* starts a process/,
  `import { execSync } from 'node:child_process'
    const found = { text: execSync('echo a').toString(), show: () => 1 }
    const job = delayed(() => found.text).with(Cores(1))`,
)

test('a call never runs a sibling that the same loop has made', async (t) => {
  const jobs = `${HEAD}const names = isMain() ? ['a', 'b', 'c'] : ['b', 'x', 'a']
    export const jobs = names.map((name) => delayed(() => name).with(Cores(1)))`
  const body = `import { jobs } from './jobs.mjs'
    await run(async () => { for (const job of jobs) console.log(await job().catch(String)) })`
  const { stdout } = await script(t, body, { files: { 'jobs.mjs': jobs } })
  t.regex(stdout, /^a\nb\nShippingError: .*name at .*jobs\.mjs:3 never had the value/)
})

test('modules that import one open mission define jobs', (t) =>
  says(
    t,
    '1 16',
    `import { square } from './service.mjs'
    import { early, mission } from './pool.mjs'
    console.log(await mission.enter(() => early()), await square(4))`,
    {
      files: {
        'pool.mjs': `${HEAD}export const early = delayed(() => 1).with(Cores(1))
        export const mission = await openMission({ local: Cores(1) })`,
        'service.mjs': `${HEAD}import { mission } from './pool.mjs'
        const job = delayed((x) => x * x).with(Cores(1))
        export const square = (x) => mission.enter(() => job(x))`,
      },
    },
  ))

test('a job imports a file as the program wrote it for that run, or a warning names the file', async (t) => {
  const outcome = await script(
    t,
    `const job = delayed(async (now) => now && (await import('./made.mjs')).default).with(Cores(1))
    const make = (word) => fs.writeFileSync('made.mjs', 'export default "' + word + '"')
    for (const word of ['one', 'two']) {
      make(word)
      console.log(await run(() => job(true)))
    }
    console.log(await run(async () => (await job(false), make('three'), job(true)), { local: Cores(1) }))`,
    { files: { 'made.mjs': 'export default "old"' } },
  )
  t.is(outcome.stdout, 'one\ntwo\ntwo\n')
  t.is(warnings(outcome).length, 1)
  t.regex(warnings(outcome)[0], /made\.mjs has changed/)
})

for (const [title, stuck, pattern] of [
  [
    'waits',
    'await new Promise(() => {})',
    /still loading .*jobs\.mjs, at the await on .*stuck\.mjs:2/,
  ],
  [
    'blocks',
    'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)',
    /still loading .*jobs\.mjs/,
  ],
]) {
  test(`a load that ${title} for ever is reported`, async (t) => {
    const files = {
      'stuck.mjs': `${HEAD}if (!isMain()) ${stuck}`,
      'jobs.mjs': `${HEAD}import './stuck.mjs'\nexport const job = delayed(() => 1).with(Cores(1))`,
    }
    const body = `import { job } from './jobs.mjs'
      const write = process.stderr.write.bind(process.stderr)
      process.stderr.write = (text) => write(text, () => ${String(pattern)}.test(text) && process.exit())
      await run(() => job())`
    const env = { GRAIN_SLOW_LOAD: '100ms' }
    t.regex((await script(t, body, { files, env })).stderr, pattern)
  })
}

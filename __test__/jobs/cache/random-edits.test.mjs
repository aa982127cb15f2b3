import test from 'ava'
import fc from 'fast-check'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { editable } from './projects.mjs'

// Each file holds a digit, and is reached in its own way.
const FILES = {
  'jobs.mjs': (n) => `import fs from 'node:fs'
import { createRequire } from 'node:module'
import { Cores, delayed, each } from 'grain-scheduler'
import fixed from './fixed.mjs'
const load = createRequire(import.meta.url)
const digits = async (name) => [${n}, fixed, globalThis.preloaded, (await import('./lazy.mjs')).default,
  (await import('./' + name + '.mjs')).default, load('./' + name + '.json')].join('')
async function compute(name) {
  fs.appendFileSync('ran-' + process.env.ROUND, '.')
  const found = await digits(name)
  // An editor saves a file while the job is running.
  if (process.env.EDIT) fs.writeFileSync(...JSON.parse(process.env.EDIT))
  return found
}
export const leaf = delayed(compute, { cache: true }).with(Cores(1))
export const branch = delayed(compute, { cache: true })
const save = delayed(async (name) => {
  if (process.env.BROKEN) throw new Error('disk full')
  fs.writeFileSync('saved-' + name + (await digits(name)), '')
}).with(Cores(1))
export const study = delayed((name) => (save(name), each([leaf(name), branch(name)])), { cache: true })`,
  'fixed.mjs': (n) => `export default ${n}`,
  'setup.cjs': (n) => `globalThis.preloaded = ${n}`,
  'lazy.mjs': (n) => `export default ${n}`,
  'a.mjs': (n) => `export default ${n}`,
  'a.json': String,
  'b.mjs': (n) => `export default ${n}`,
  'b.json': String,
}
const MAIN = `import { Cores, run } from 'grain-scheduler'
import * as jobs from './jobs.mjs'
const { CALLS, KILL_AFTER, UNCACHED } = process.env
async function main() {
  const values = []
  for (const [job, name] of JSON.parse(CALLS)) {
    if (values.push(await jobs[job](name)) === Number(KILL_AFTER)) process.kill(process.pid, 'SIGKILL')
  }
  return values
}
const values = await run(main, { cache: UNCACHED ? undefined : 'cache', local: Cores(1) }).catch((error) => {
  if (!process.env.BROKEN && !process.env.EDIT) throw error
  return null
})
console.log(JSON.stringify(values))`

const edit = fc.tuple(fc.constantFrom(...Object.keys(FILES)), fc.constantFrom(1, 2))
const round = fc.record({
  edits: fc.array(edit, { maxLength: 2 }),
  calls: fc.array(fc.tuple(fc.constantFrom('leaf', 'branch', 'study'), fc.constantFrom('a', 'b')), {
    minLength: 3,
    maxLength: 5,
  }),
  mishap: fc.constantFrom('none', 'kill', 'failure', 'edit'),
  killAfter: fc.integer({ min: 1, max: 3 }),
  lateEdit: edit,
})

test('random edits, kills and reruns never make a cached run differ from an uncached one', async (t) => {
  const seed = Number(process.env.GRAIN_SEED ?? 1)
  const digits = Object.fromEntries(Object.keys(FILES).map((file) => [file, 1]))
  const files = Object.fromEntries(Object.entries(FILES).map(([file, text]) => [file, text(1)]))
  const lab = editable(t, { ...files, 'main.mjs': MAIN }, ['-r', './setup.cjs', 'main.mjs'])
  const apply = ([file, n]) => lab.write({ [file]: FILES[file]((digits[file] = n)) })
  const digitsFor = (name) =>
    ['jobs.mjs', 'fixed.mjs', 'setup.cjs', 'lazy.mjs', `${name}.mjs`, `${name}.json`]
      .map((file) => digits[file])
      .join('')
  const expected = (calls) =>
    calls.map(([job, name]) => (job === 'study' ? [name, name].map(digitsFor) : digitsFor(name)))

  const rounds = fc.sample(round, { seed, numRuns: 14 })
  for (const [at, { edits, calls, mishap, killAfter, lateEdit }] of rounds.entries()) {
    edits.forEach(apply)
    const env = { ROUND: String(at), CALLS: JSON.stringify(calls) }
    const mishaps = {
      kill: { KILL_AFTER: String(killAfter) },
      failure: { BROKEN: '1' },
      edit: { EDIT: JSON.stringify([lateEdit[0], FILES[lateEdit[0]](lateEdit[1])]) },
    }
    // Such a run has no one right outcome. What counts is what it leaves for the next.
    if (mishap !== 'none') await lab.run({ ...env, ...mishaps[mishap] })
    if (mishap === 'edit') apply(lateEdit)
    const { value, stderr } = await lab.run(env)
    const title = `round ${at} of GRAIN_SEED=${seed}`
    t.deepEqual([value, stderr], [expected(calls), ''], title)
    for (const [, name] of calls.filter(([job]) => job === 'study'))
      t.true(existsSync(join(lab.cwd, `saved-${name}${digitsFor(name)}`)), title)
  }

  // What was expected is what a run without a cache gives, and the cache did not just miss.
  const calls = ['leaf', 'branch', 'study'].flatMap((job) => ['a', 'b'].map((name) => [job, name]))
  for (const env of [{ UNCACHED: '1' }, {}, { ROUND: 'last' }]) {
    const { value } = await lab.run({ CALLS: JSON.stringify(calls), ...env })
    t.deepEqual(value, expected(calls))
  }
  t.false(existsSync(join(lab.cwd, 'ran-last')))
})

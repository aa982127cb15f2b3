import test from 'ava'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { survey } from '../../../dist/jobs/cache/store/survey.js'
import { node, program, project, start, until } from '../../programs.mjs'
import { range } from './folders.mjs'

// It kills itself in the very turn in which its KILL_AFTER-th new result settles.
const SQUARES = `
import { appendFileSync, writeSync } from 'node:fs'
import { Cores, delayed, each, run, sum } from 'grain-scheduler'

const square = delayed((x) => {
  appendFileSync('ran-' + process.env.ROUND, x + ' ')
  return { square: x * x, round: process.env.ROUND, padding: 'x'.repeat(x * 50) }
}, { cache: true }).with(Cores(1))

let fresh = 0
const note = (x) => ({ square, round }) => {
  writeSync(1, x + ' ')
  if (round === process.env.ROUND && ++fresh === Number(process.env.KILL_AFTER)) process.kill(process.pid, 'SIGKILL')
  return square
}
const row = delayed((from) => sum(Array.from({ length: 20 }, (_, at) => square(from + at).map(note(from + at)))), { cache: true })
async function main() {
  let total = 0
  for (let from = 0; from < 400; from += 40) total += await row(from).add(row(from + 20))
  return total
}
console.log('total', await run(main, { cache: 'cache', local: Cores(1) }))
`
const TOTAL = new RegExp(`total ${range(400).reduce((sum, x) => sum + x * x, 0)}\n$`)
const numbers = (text) => text.split('total')[0].split(' ').filter(Boolean).map(Number)

function ranIn(cwd, round) {
  return numbers(readFileSync(join(cwd, `ran-${round}`), { encoding: 'utf8', flag: 'a+' }))
}

test('a mission that is killed again and again never repeats a job that had settled', async (t) => {
  const cwd = project(t, { 'main.mjs': SQUARES })
  const settled = new Set()
  for (const [round, after] of [1, 37, 20, 55, 0].entries()) {
    const env = { ROUND: String(round), KILL_AFTER: String(after) }
    const { stdout, stderr, signal } = await node(t, ['main.mjs'], { cwd, env }).ended
    t.deepEqual([stderr, signal], ['', after ? 'SIGKILL' : null])
    t.true(ranIn(cwd, round).length >= after)
    t.deepEqual(
      ranIn(cwd, round).filter((x) => settled.has(x)),
      [],
    )
    for (const x of numbers(stdout)) settled.add(x)
    if (!after) t.regex(stdout, TOTAL)
  }
  const { stdout } = await node(t, ['main.mjs'], { cwd, env: { ROUND: 'last' } }).ended
  t.regex(stdout, TOTAL)
  t.deepEqual([numbers(stdout), ranIn(cwd, 'last')], [[], []])
})

test('two missions write to one folder at once', async (t) => {
  const source = `
import { once } from 'node:events'
import { delayed, run } from 'grain-scheduler'
let ran = 0
const echo = delayed((x) => (ran++, x), { cache: true })
await run(async () => {
  console.log('ready')
  await once(process.stdin.resume(), 'end')
  for (const name of process.argv.slice(2))
    for (let at = 0; at < 100; at++) if ((await echo(name + at)) !== name + at) throw new Error('wrong')
}, { cache: 'cache', local: false })
console.log(ran)`
  const cwd = project(t, { 'main.mjs': source })
  const together = async (...lists) => {
    const missions = lists.map((names) => node(t, ['main.mjs', ...names], { cwd }))
    await until(() => missions.every(({ output }) => output.stdout || output.stderr))
    for (const { child } of missions) child.stdin.end()
    return (await Promise.all(missions.map(({ ended }) => ended))).map(
      (one) => one.stdout + one.stderr,
    )
  }
  t.deepEqual(await together(['a'], ['b']), ['ready\n100\n', 'ready\n100\n'])
  t.deepEqual(await together(['a', 'b']), ['ready\n0\n'])
  t.like(survey(join(cwd, 'cache')), { segments: 2, damagedBytes: 0 })
})

test('a result that the system refuses is an error that holds it, and later ones are stored', async (t) => {
  const source = `
import { delayed, each, run } from 'grain-scheduler'
const text = delayed((size) => (console.log('ran', size), 'x'.repeat(size)), { cache: true })
await run(async () => {
  await text(1)
  for (const job of [text(1e6), text(1e6)])
    await job.catch((error) => console.log(error.name, error.code, error.value.length))
  await text(2)
  void text(2e6)
}, { cache: 'cache', local: false })`
  const cwd = project(t, { 'main.mjs': source })
  const limited = ['-c', 'ulimit -f 200 && exec "$0" main.mjs', process.execPath]
  const { stdout, stderr, code } = await start(t, 'sh', limited, { cwd }).ended
  const refused = 'CacheError EFBIG 1000000\n'
  t.is(stdout, `ran 1\nran 1000000\n${refused}${refused}ran 2\nran 2000000\n`)
  t.regex(stderr, /The job .* has finished, but its result cannot be stored in .*cache: EFBIG/)
  t.true(stderr.length < 10_000)
  t.is(code, 1)
  t.like(await node(t, ['main.mjs'], { cwd }).ended, {
    stdout: 'ran 1000000\nran 2000000\n',
    code: 0,
  })
})

test('a program without a cache loads none of it', async (t) => {
  const source = `
import { delayed, run } from 'grain-scheduler'
const double = delayed((x) => x * 2, { cache: true })
await run(() => double(1), { cache: process.argv[2], local: false })
console.log(process.moduleLoadList.includes('NativeModule zlib'))`
  const { folder, ended } = program(t, source)
  t.is((await ended).stdout, 'false\n')
  t.is((await node(t, ['main.mjs', 'cache'], { cwd: folder }).ended).stdout, 'true\n')
})

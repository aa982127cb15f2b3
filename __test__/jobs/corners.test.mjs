import test from 'ava'
import {
  Cores,
  delayed,
  delayedValue,
  JobCancelled,
  openMission,
  run,
  sleepForever,
} from 'grain-scheduler'
import { program } from '../programs.mjs'
import { increment } from './functions.mjs'

const IMPORTS = `
  import { Cores, currentSignal, delayed, openExecutor, run, sleep } from 'grain-scheduler'
  const leaf = (fn) => fn.with(Cores(1))
  const local = Cores(1)
`

async function printed(t, source, options) {
  const { code, stdout, stderr } = await program(t, IMPORTS + source, options).ended
  t.is(code, 0, stderr)
  return stdout
}

test('a stray error in a branch of a leaf fails the leaf', async (t) => {
  const source = `
    const inner = delayed(() => new Promise(() => setImmediate(() => { throw new Error('stray') })))
    const outer = leaf(delayed(() => inner()))
    console.log(await run(() => outer().catch((error) => error.message), { local }))
  `
  t.is(await printed(t, source), 'stray\n')
})

test('a leaf and its branch print one line in order', async (t) => {
  const source = `
    const inner = delayed(() => console.log('done'))
    const outer = leaf(delayed(() => (process.stdout.write('working: '), inner())))
    await run(() => outer(), { local })
  `
  t.is(await printed(t, source), 'working: done\n')
})

test('what a leaf left between two checkpoints is cancelled, and so is its signal', async (t) => {
  const source = `
    let signal, resume, leftover
    const begin = leaf(delayed(() => {
      signal = currentSignal()
      leftover = new Promise((resolve) => (resume = resolve))
        .then(() => sleep(1))
        .then(() => 'ran on', (error) => error.name)
    }))
    const look = leaf(delayed(async () => (resume(), [signal.aborted, await leftover])))
    console.log(...(await run(async () => (await begin(), look()), { local })))
  `
  t.is(await printed(t, source), 'true Cancelled\n')
})

test('the unfinished line of a job that exits is printed', async (t) => {
  const source = `
    const quit = leaf(delayed(() => (process.stdout.write('no input'), process.exit(1))))
    console.log(await run(() => quit().catch((error) => error.name), { local }))
  `
  t.is(await printed(t, source), `${'no input\n'.repeat(3)}WorkerLostError\n`)
})

test('a job that ends stdout does not silence the next', async (t) => {
  const source = `
    import { pipeline } from 'node:stream/promises'
    const pipe = leaf(delayed((line) => pipeline([line], process.stdout)))
    const say = leaf(delayed((line) => console.log(line)))
    await run(async () => (await pipe('one\\n'), await pipe('two\\n'), say('three')), { local })
  `
  t.is(await printed(t, source), 'one\ntwo\nthree\n')
})

test('an executor copies the arguments of an exported function at the call', async (t) => {
  const source = `
    import { first } from './first.mjs'
    await openExecutor({ local }, async (executor) => {
      const reused = []
      for (reused[0] of [10, 20]) executor.submit(Cores(1), first, reused)
      for await (const [id, value] of executor.results) console.log(id, value)
    })
  `
  const files = { 'first.mjs': 'export const first = (items) => items[0]' }
  const lines = (await printed(t, source, { files })).trim().split('\n')
  t.deepEqual(lines.toSorted(), ['1 10', '2 20'])
})

test('cancelling a mission reaches a leaf that waits for its argument', async (t) => {
  const mission = await openMission({ local: Cores(1) })
  const job = mission.enter(() => increment(delayedValue(new Promise(() => {}))))
  await mission.close({ cancel: true })
  await t.throwsAsync(async () => job, { instanceOf: JobCancelled })
})

test('cancel reaches the job that map has yet to call', async (t) => {
  const endless = delayed(() => sleepForever())
  const main = () => {
    const later = delayedValue(1).map(() => endless())
    later.cancel()
    return later.catch((error) => error)
  }
  t.true((await run(main, { local: false })) instanceof JobCancelled)
})

test("a retryIf that throws does not hide a branch's error", async (t) => {
  const [own, second] = [new Error('own'), new Error('second')]
  const fail = delayed(() => Promise.reject(own), {
    retries: 1,
    retryIf() {
      throw second
    },
  })
  const error = await t.throwsAsync(run(() => fail(), { local: false }))
  t.is(error, own)
})

for (const ordered of [true, false]) {
  test(`map with ordered: ${ordered} gives the results before its source's error`, async (t) => {
    const broken = new Error('source')
    function* inputs() {
      yield* [1, 2]
      throw broken
    }
    const seen = []
    const main = async () => {
      for await (const value of delayed((x) => x).map(inputs(), { ordered })) seen.push(value)
    }
    await t.throwsAsync(run(main, { local: false }), { is: broken })
    t.deepEqual(seen, [1, 2])
  })
}

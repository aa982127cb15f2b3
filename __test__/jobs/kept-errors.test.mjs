import test from 'ava'
import * as grain from 'grain-scheduler'

import { program, project } from '../programs.mjs'
import { crash, fail, hold, rethrows } from './functions.mjs'

const { Cores, delayed, each, run } = grain
const here = (main) => run(main, { local: false })
const jobLines = (error) => error.stack.match(/(?<=--- in the job ).*(?= ---)/g)
const PRELUDE = `
  import { delayed, delayedValue, each, lift, moveOnAfter, openMission, run, sleep, sum } from 'grain-scheduler'
  const fail = delayed((message) => { throw new Error(message) })
  const reject = (message) => Promise.reject(new Error(message))
  const local = false
`
const printed = (stderr) => stderr.match(/(?<=^grain warn \[jobs\] Error: ).*/gm)

test("a job's error fails the run through a promise or a callback that nobody awaits", async (t) => {
  const viaPromise = async () => await fail('lost')
  for (const forget of [
    () => each([viaPromise()]),
    () => grain.sum([1, viaPromise()]).add(1),
    () => grain.asCompleted([viaPromise()]),
  ]) {
    await t.throwsAsync(
      here(() => void forget()),
      { message: 'lost' },
    )
  }
  const leftBehind = here(async () => {
    const gate = new grain.Event()
    const mapped = grain.delayedValue(1).map(() => gate.wait().then(viaPromise))
    await grain.withCancelScope((scope) => {
      mapped.catch(() => {})
      scope.cancel()
    })
    gate.set()
  })
  await t.throwsAsync(leftBehind, { message: 'lost' })
})

test('any other error that nobody awaits is printed, and one that is awaited is not', async (t) => {
  const source = `${PRELUDE}
    let rejectLate
    await run(async () => {
      each([reject('in a run')])
      const twice = reject('awaited')
      each([twice])
      await sum([twice, reject('covered')]).catch(() => {})
      await moveOnAfter(1, () => (each([sleep(1000)]), sleep(1000)))
      each([new Promise((_, reject) => (rejectLate = reject))])
    }, { local })
    rejectLate(new Error('after its run'))
    lift(String)(reject('outside'))`
  const { code, stderr } = await program(t, source).ended
  t.is(code, 0)
  t.deepEqual(printed(stderr).sort(), ['after its run', 'in a run', 'outside'])
})

test("a promise's error that fails an unawaited job fails the run", async (t) => {
  const running = here(() => void fail(each([Promise.reject(new Error('input'))])))
  await t.throwsAsync(running, { message: 'input' })
})

test('an open mission prints unawaited errors while it runs and at exit, and keeps them', async (t) => {
  const source = `${PRELUDE}
    const [server, unclosed] = [await openMission({ local }), await openMission({ local })]
    await server.enter(() => fail('awaited').catch(() => {}))
    server.enter(() => void fail('early'))
    await new Promise((resolve) => process.stdin.resume().once('end', resolve))
    console.log(await server.close().catch((error) => error.message))
    unclosed.enter(() => { for (let i = 0; i < 12; i++) fail('late') })`
  const { child, said, ended } = program(t, source)
  await said(/early/)
  child.stdin.end()
  const { stdout, stderr } = await ended
  t.is(stdout, 'early\n')
  t.deepEqual(printed(stderr), ['early', ...Array(10).fill('late')])
  t.regex(stderr, /Nothing has awaited 2 more/)
})

test("a program that ends before it was given a job's error prints it once, and fails", async (t) => {
  const open = `const mission = await openMission({ local })
    const job = mission.enter(() => [fail('lost')])[0]`
  const untilPrinted = `await new Promise((resolve) => process.stdin.resume().once('end', resolve))`
  const rows = [
    [open, 1],
    [`${open}; ${untilPrinted}`, 1],
    [`${open}; process.exitCode = 7`, 7],
    [`${open}; ${untilPrinted}; await job.catch(() => {})`, 0],
    [`await run(async () => (fail('lost'), await sleep(10), process.exit()), { local })`, 1],
    [`await run(async () => (fail('lost'), await sleep(10), process.exit(0)), { local })`, 0],
  ]
  await Promise.all(
    rows.map(async ([source, status]) => {
      const { child, said, ended } = program(t, PRELUDE + source)
      await said(/Error: lost/)
      if (source.includes(untilPrinted)) child.stdin.end()
      const { code, stderr } = await ended
      t.deepEqual([code, printed(stderr)], [status, ['lost']], source)
    }),
  )
})

test("an error's stack names its job and shows the arguments in short", (t) =>
  run(
    async () => {
      const outer = delayed((call) => call())
      for (const job of [fail, fail.with(Cores(1))]) {
        const error = await outer(() =>
          job('no', { rows: Array(1e4).fill(7) }, 'x'.repeat(1e4)),
        ).catch((e) => e)
        t.deepEqual([error.constructor, error.message], [RangeError, 'no'])
        t.deepEqual(Object.keys(error), ['code'])
        const [line, ...others] = jobLines(error)
        t.regex(line, /^explode, called with \('no', \{ rows: \[ 7, .* more items \] \}, 'x+/)
        t.deepEqual([line.length < 400, others], [true, []])
      }
      for (const seed of [1, 2]) {
        t.deepEqual(jobLines(await rethrows(seed).catch((e) => e)), [
          `rethrow, called with (${seed})`,
        ])
      }
      for (const thrown of [null, 'text', Object.freeze(new Error('frozen'))]) {
        t.deepEqual(await outer(() => Promise.reject(thrown)).catch((e) => [e]), [thrown])
      }
    },
    { local: Cores(1) },
  ))

test('so does the error of a job that was lost or too slow', (t) =>
  run(
    async () => {
      const folder = project(t)
      const lost = await crash
        .with(Cores(1))(folder, 9)
        .catch((error) => error)
      t.true(lost instanceof grain.WorkerLostError)
      t.true(jobLines(lost)[0].endsWith(`called with ('${folder}', 9)`))
      const timed = hold.with(Cores(1), grain.WTime('50ms'))
      const slow = await timed(folder, 'slow', 'never', new Uint8Array(300_000)).catch(
        (error) => error,
      )
      t.true(slow instanceof grain.TooSlowError)
      t.regex(jobLines(slow)[0], /'slow', 'never', Uint8Array\(300000\)/)
    },
    { local: Cores(1) },
  ))

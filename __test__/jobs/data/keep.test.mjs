import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import {
  Cores,
  delayed,
  each,
  JobCancelled,
  ONE_INSTANCE,
  run,
  share,
  Token,
  ZERO,
} from 'grain-scheduler'
import { grain, project, until, worker } from '../../programs.mjs'
import * as jobs from './functions.mjs'

const { doubled, filled, MIB, step, total, where } = jobs
const KEEP = { keep: true }
const LOCAL = { local: Cores(1) }
const REMOTE = { listen: 'tcp://127.0.0.1:0', local: false }

async function addWorker(t, mission, name) {
  const started = worker(t, mission.address, name, { Cores: { N: 1 }, Token: { token: name } })
  await until(async () => (await mission.workers()).some((present) => present.name === name))
  return started
}

async function listing(t, { address }) {
  return JSON.parse((await grain(t, ['ls', '--url', address, '--json']).ended).stdout)
}

test.serial(
  'a kept result is fetched by awaiting it, until it is released or its mission ends',
  async (t) => {
    let fetched, unfetched
    await run(async (mission) => {
      const make = filled.with(KEEP)
      ;[fetched, unfetched] = [make(1), make(2, 1)]
      t.deepEqual(await each([fetched.get(5), delayed((array) => array.length)(fetched)]), [1, MIB])
      const released = make(3)
      const before = total(released, released, fetched)
      released.release()
      t.is(await before, 7)
      await t.throwsAsync(async () => await total(released), { message: /was released/ })
      await until(async () => (await mission.workers())[0].store.values === 2)

      const failing = doubled.with(KEEP)(null)
      await t.throwsAsync(async () => await total(failing), { instanceOf: TypeError })
      const cancelled = make(4)
      cancelled.cancel()
      await t.throwsAsync(async () => await cancelled, { instanceOf: JobCancelled })
      t.is(await jobs.secondTry.with({ keep: true, retries: 1 })(fetched), 1)
      for await (const array of make.map([8])) t.is(array[0], 8)
    }, LOCAL)
    t.is((await fetched).length, MIB)
    await t.throwsAsync(async () => await unfetched, {
      message: /kept on its worker, and its mission has ended/,
    })
  },
)

test.serial('chains are finished before new ones start, with keep and without', async (t) => {
  for (const options of [KEEP, {}]) {
    const log = join(project(t), 'log')
    const next = step.with(options)
    const chains = () =>
      each(Array.from({ length: 30 }, () => total(next(log, 'b', next(log, 'a')))))
    t.deepEqual(await run(chains, LOCAL), Array(30).fill(2))
    const order = readFileSync(log, 'utf8')
    t.true(order.indexOf('b') < order.lastIndexOf('a'), order)
  }
})

test.serial('kept and cached jobs take each other as arguments', async (t) => {
  const folder = project(t)
  const log = join(folder, 'log')
  const main = () => {
    const first = step.with({ keep: true, cache: true })(log, 'a')
    return total(step.with({ cache: true })(log, 'c', step.with(KEEP)(log, 'b', first)))
  }
  const options = { ...LOCAL, cache: join(folder, 'cache') }
  t.deepEqual([await run(main, options), await run(main, options)], [3, 3])
  t.is(readFileSync(log, 'utf8'), 'a b c b ')
})

test.serial(
  'values go from worker to worker, and a worker that drains hands its own on',
  async (t) => {
    const log = join(project(t), 'log')
    await run(async (mission) => {
      const [a, b] = await Promise.all([addWorker(t, mission, 'a'), addWorker(t, mission, 'b')])
      const table = share(new Uint8Array(3 * MIB).fill(1))
      const made = step.with(Token('a'), KEEP)(log, 'made', table)
      t.deepEqual(await where(made), [2, 'a'])
      t.is(await total.with(Token('b'))(made, table), 3)
      const { moved } = await listing(t, mission)
      t.deepEqual(
        Object.values(moved).map((bytes) => Math.round(bytes / MIB)),
        [3, 0, 0, 6],
      )
      const { stdout } = await grain(t, ['ls', '--url', mission.address]).ended
      t.regex(stdout, /^a +2 +6 MiB +0 bytes +3 MiB +6 MiB$/m)
      t.regex(stdout, /3 MiB from missions, 0 bytes to them, 6 MiB between workers/)

      const other = step.with(Token('a'), KEEP)(log, 'other')
      await where(other)
      a.child.kill('SIGTERM')
      t.like(await a.ended, { code: 0 })
      t.deepEqual(await where(other), [1, 'b'])
      // With no worker left, the mission takes them.
      await grain(t, ['quit', '--url', mission.address, 'b']).ended
      t.like(await b.ended, { code: 0 })
      t.deepEqual([(await made).at(-1), (await other).at(-1)], [2, 1])
    }, REMOTE)
    t.is(readFileSync(log, 'utf8'), 'made other ')
  },
)

test.serial(
  'a lost value is made again from its inputs, even those that were released',
  async (t) => {
    const log = join(project(t), 'log')
    await run(async (mission) => {
      const first = await addWorker(t, mission, 'first')
      const next = step.with(KEEP)
      const table = share(new Uint8Array(MIB).fill(10))
      const a = next(log, 'a', table)
      const b = next(log, 'b', a)
      const [c, d] = [next(log, 'c', b), next(log, 'd')]
      for (const value of [table, a, b]) value.release()
      t.is(await total(c, d), 14)
      writeFileSync(log, '')
      first.child.kill('SIGKILL')
      const second = await addWorker(t, mission, 'second')
      t.deepEqual(await each([total(c), total(c, c), c.get(0)]), [13, 26, 13])
      t.is(readFileSync(log, 'utf8'), 'a b c ')
      await until(async () => (await mission.workers())[0].store.values === 2)

      writeFileSync(`${log}.broken`, '')
      await t.throwsAsync(async () => await total(d), { message: 'd is broken' })
      await t.throwsAsync(async () => await d, { message: 'd is broken' })

      // A job that waits for a value that no worker can make again ends when it is cancelled.
      const e = filled.with(Token('second'), KEEP)(1)
      await total(e)
      second.child.kill('SIGKILL')
      await addWorker(t, mission, 'third')
      const waiting = total(e)
      await until(async () => (await mission.stats()).queued === 2)
      waiting.cancel()
      await t.throwsAsync(async () => await waiting, { instanceOf: JobCancelled })
    }, REMOTE)
  },
)

test.serial('a long chain lets its old arguments go, and still survives a loss', async (t) => {
  const log = join(project(t), 'log')
  await run(async (mission) => {
    const first = await addWorker(t, mission, 'first')
    let state = step.with(KEEP)(log, 0)
    for (let index = 1; index <= 12; index++) {
      const batch = share(new Uint8Array(8 * MIB).fill(index))
      const next = step.with(KEEP)(log, index, state, batch)
      for (const value of [state, batch]) value.release()
      state = next
      t.is(await total(state), index + 1)
    }
    // The batches of the first eight steps have made way for a copy of the eighth state.
    await until(async () => (await mission.workers())[0].store.memory < 40 * MIB)
    writeFileSync(log, '')
    first.child.kill('SIGKILL')
    await addWorker(t, mission, 'second')
    t.deepEqual(await each([total(state), state.get(0)]), [13, 13])
    t.is(readFileSync(log, 'utf8'), '9 10 11 12 ')
  }, REMOTE)
})

test.serial(
  'a job on a specialized worker takes shared and kept values, and keeps its own',
  async (t) => {
    const files = {
      'backend.mjs': 'export const client = (_, use) => use()',
    }
    await run(
      async (mission) => {
        const cwd = project(t, files)
        worker(
          t,
          mission.address,
          'service',
          { Capacity: { V: 1 } },
          { args: ['--sworker', 'backend.mjs'], cwd },
        )
        const kept = doubled.with(ZERO).with(ONE_INSTANCE, KEEP)(filled.with(KEEP)(2))
        const inMission = total.with(ZERO).with(ONE_INSTANCE)
        t.deepEqual(await each([inMission(kept, share([1])), total(kept), kept.get(0)]), [5, 4, 4])
      },
      { ...REMOTE, ...LOCAL },
    )
  },
)

import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Cores, delayed, run } from 'grain-scheduler'
import { grain, program, project, until, worker } from '../../programs.mjs'
import { filled, MIB, total } from './functions.mjs'

const LOCAL = { local: Cores(1) }
const upTo = (count) => Array.from({ length: count }, (_, index) => index)

for (const ordered of [true, false]) {
  test.serial(
    `a map with ordered: ${ordered} stops making results that its loop does not take`,
    async (t) => {
      await run(async (mission) => {
        const taken = []
        for await (const array of filled.map(upTo(200), { maxBytes: 4 * MIB, ordered })) {
          if (taken.push(array[0]) > 1) continue
          await until(async () => (await mission.stats()).running === 0)
          const { done, queued } = await mission.stats()
          t.true(done < 100 && done + queued === 200, `${done} done, ${queued} queued`)
        }
        t.deepEqual(ordered ? taken : taken.toSorted((a, b) => a - b), upTo(200))
        // Jobs that are set aside end with their loop.
        for await (const _ of filled.map(upTo(200), { maxBytes: 1, ordered, window: 50 })) break
      }, LOCAL)
    },
  )
}

test.serial('a map that is dropped without being closed does not keep its run open', async (t) => {
  const takeOne = async (mission) => {
    const { value } = await filled.map(upTo(60), { maxBytes: MIB }).next()
    await until(async () => (await mission.stats()).running === 0)
    return [value.length, (await mission.stats()).queued > 0]
  }
  t.deepEqual(await run(takeOne, LOCAL), [MIB, true])
  // The branch outlives `main`, and the bound holds for as long as it runs.
  let taken
  const inBranch = delayed(async (mission) => void (taken = await takeOne(mission)))
  await run((mission) => void inBranch(mission), LOCAL)
  t.deepEqual(taken, [MIB, true])
})

test.serial('a map takes no more inputs than its bytes allow, and always one', async (t) => {
  await run(async () => {
    for (const [maxBytes, most] of [
      [2.5 * MIB, 3],
      [1, 1],
    ]) {
      let [taken, given, ahead] = [0, 0, 0]
      function* inputs() {
        while (given < 8) yield new Uint8Array(MIB).fill(++given)
      }
      for await (const value of total.map(inputs(), { maxBytes })) {
        ahead ||= given
        t.is(value, ++taken)
      }
      t.true(taken === 8 && ahead >= most && ahead <= 2 * most, `${ahead}`)
    }
    t.throws(() => delayed(() => {}).map([], { maxBytes: '1MB' }), { message: /maxBytes/ })
  }, LOCAL)
})

if (process.platform === 'linux') {
  test.serial('a shared scheduler leaves most queued payloads with their mission', async (t) => {
    const url = `unix://${join(project(t), 'socket')}`
    const source = `
      import { Cores, delayed, each, run } from 'grain-scheduler'
      const ends = delayed((array) => array[0] + array.at(-1)).with(Cores(1))
      await run(async (mission) => {
        const calls = Array.from({ length: 1500 }, (_, i) => ends(new Uint16Array(100_000).fill(i)))
        calls.pop().cancel()
        console.log('queued', (await mission.stats()).queued)
        console.log((await each(calls)).every((sum, i) => sum === 2 * i))
      })`
    const config = project(t, { 'grain.toml': `address = "${url}"\n` })
    const scheduler = grain(t, ['scheduler'], { cwd: config })
    await scheduler.said(/listens at/)
    const peak = () =>
      Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${scheduler.pid}/status`, 'utf8'))[1]) * 1024
    const before = peak()
    const mission = program(t, source, { env: { GRAIN_CONFIG: join(config, 'grain.toml') } })
    await mission.said(/queued 1499/)
    worker(t, url, 'only')
    t.like(await mission.ended, { code: 0, stdout: 'queued 1499\ntrue\n' })
    t.true(peak() - before < 150 * MIB, `${(peak() - before) / MIB} MiB for 286 MiB of arguments`)
  })
}

import test from 'ava'
import { Cores, each, run } from 'grain-scheduler'
import { program, project, start } from '../programs.mjs'
import * as jobs from './functions.mjs'

const MIB = 1 << 20
const echo = jobs.echo.with(Cores(1))
const filled = (size, seed) => Buffer.alloc(size, `${seed} `)

test('large values that are under way together each arrive whole, as they were at the call', async (t) => {
  const sizes = [MIB - 100, MIB, 3 * MIB, 300_000, 5 * MIB + 1, 10]
  await run(
    async () => {
      await each([echo(0), echo(0)])
      const kept = []
      for (let round = 0; round < 4; round++) {
        const calls = Array.from({ length: 18 }, (_, index) => {
          const bytes = filled(sizes[index % sizes.length], round * 100 + index)
          const call = echo({ before: index, bytes, again: bytes.subarray(1), after: round })
          bytes.fill(0)
          return call
        })
        kept.push(await each(calls))
      }
      for (const [round, results] of kept.entries()) {
        for (const [index, { before, bytes, again, after }] of results.entries()) {
          const expected = filled(sizes[index % sizes.length], round * 100 + index)
          t.deepEqual([before, after, bytes.buffer.byteLength], [index, round, expected.length])
          t.true(bytes.equals(expected) && again.equals(expected.subarray(1)))
        }
      }
    },
    { local: Cores(2) },
  )
})

test('a value that is refused after its large part leaves nothing in the batch', async (t) => {
  await run(
    async () => {
      const refused = echo([filled(2 * MIB, 1), () => {}])
      const sound = echo(filled(2 * MIB, 2))
      await t.throwsAsync(async () => await refused, { name: 'SerializationError' })
      t.true((await sound).equals(filled(2 * MIB, 2)))
    },
    { local: Cores(1) },
  )
})

const PRELUDE = `import { closeSync, openSync, readFileSync } from 'node:fs'
  import { Cores, currentJob, delayed, run, sleep } from 'grain-scheduler'
  const slabs = () => readFileSync('/proc/self/maps', 'utf8').split('memfd:grain').length - 1
  const value = Buffer.alloc(4 << 20, 'abc')
  const echo = delayed((bytes, dies) => {
    if (dies && currentJob().attempt === 1) process.kill(process.pid, 'SIGKILL')
    return [bytes, slabs()]
  }).with(Cores(1))
  await run(async () => {
    await echo(0)`

function underLimit(t, limit, source) {
  const cwd = project(t, { 'main.mjs': source })
  const args = ['-c', `ulimit ${limit}; exec "$0" main.mjs`, process.execPath]
  return start(t, 'sh', args, { cwd, env: { NODE_V8_COVERAGE: '' } }).ended
}

if (process.platform === 'linux') {
  test('shared memory serves again, outlives a dead runner, and is given back', async (t) => {
    const source = `${PRELUDE}
      let whole = true, most = 0, there
      for (let trip = 0; trip < 12; trip++) {
        const [bytes, count] = await echo(value.fill(trip), trip === 5)
        whole &&= bytes.equals(value)
        most = Math.max(most, slabs())
        there = count
      }
      console.log(whole, most >= 2, there >= 2)
      while (slabs() > 0 || (await echo(0))[1] > 0) await sleep(100)
    }, { local: Cores(1) })`
    t.like(await program(t, source).ended, { code: 0, stdout: 'true true true\n' })
  })

  test('a program that can open no more files still gets its large results', async (t) => {
    const source = `${PRELUDE}
      const files = []
      try { for (;;) files.push(openSync('/dev/null')) } catch {}
      for (let trip = 0; trip < 3; trip++) console.log((await echo(value))[0].equals(value))
      files.forEach((file) => closeSync(file))
    }, { local: Cores(1) })`
    t.like(await underLimit(t, '-n 200', source), { code: 0, stdout: 'true\n'.repeat(3) })
  })

  test('where shared memory is refused, a large value takes the socket', async (t) => {
    const source = `${PRELUDE}
      console.log((await echo(value))[0].equals(value), slabs())
    }, { local: Cores(1) })`
    t.like(await underLimit(t, '-f 0', source), { code: 0, stdout: 'true 0\n' })
  })
}

// `burst N` prints the milliseconds that N runs of `true` take, from the start of `run` to its end.
// `held N` prints the bytes and the threads that N running commands add to their worker.
import { equal, ok } from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { command, Cores, each, run, sleep } from 'grain-scheduler'

const count = Number(process.argv[3])
const any = command((...argv: string[]) => argv)

function field(name: string): number {
  return Number(
    new RegExp(`${name}:\\s+(\\d+)`).exec(readFileSync('/proc/self/status', 'utf8'))![1],
  )
}

if (process.argv[2] === 'burst') {
  const start = performance.now()
  const results = await run(
    () => each(Array.from({ length: count }, (_, n) => any('true', `${n}`))),
    { local: Cores(2) },
  )
  console.log(performance.now() - start)
  equal(results.filter(({ exitCode }) => exitCode === 0).length, count)
} else {
  await run(
    async (mission) => {
      const [memory, threads] = [field('VmRSS'), field('Threads')]
      const jobs = each(Array.from({ length: count }, () => any('sleep', '3')))
      await sleep('2s')
      ok((await mission.stats()).running === count)
      console.log((field('VmRSS') - memory) * 1024, field('Threads') - threads)
      await jobs
    },
    { local: Cores(count) },
  )
}

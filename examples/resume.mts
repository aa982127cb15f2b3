// Counts the primes below a limit, and survives being killed:  tsx examples/resume.mts [FOLDER] [MILLIONS]
//
// Stop it at any moment, even with SIGKILL, and start it again: it sieves only the blocks that had
// not finished. `grain cache list FOLDER` shows what it has stored.
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { Cores, delayed, run, sum } from 'grain-scheduler'

const BLOCK = 20_000_000

// With a version, its results outlive edits to this file. Raise it when the sieve's answers change.
const countPrimes = delayed(
  (from: number, to: number): number => {
    const composite = new Uint8Array(to - from)
    for (let factor = 2; factor * factor < to; factor += factor === 2 ? 1 : 2) {
      const first = Math.max(factor, Math.ceil(from / factor)) * factor
      for (let multiple = first; multiple < to; multiple += factor) composite[multiple - from] = 1
    }
    let count = 0
    for (let number = Math.max(from, 2); number < to; number++)
      count += 1 - composite[number - from]!
    console.log(`sieved ${from} to ${to}`)
    return count
  },
  { cache: true, version: 1 },
).with(Cores(1))

const [cache = join(tmpdir(), `grain-primes-${userInfo().uid}`), millions = '1000'] =
  process.argv.slice(2)
const limit = Number(millions) * 1e6
if (!Number.isSafeInteger(limit) || limit <= 0)
  throw new RangeError(`${millions} is not a number of millions.`)

const starts = Array.from({ length: Math.ceil(limit / BLOCK) }, (_, index) => index * BLOCK)
const total = await run(
  () => sum(starts.map((from) => countPrimes(from, Math.min(from + BLOCK, limit)))),
  {
    cache,
    config: false,
  },
)
console.log(`${total} primes below ${limit}; the results are in ${cache}`)

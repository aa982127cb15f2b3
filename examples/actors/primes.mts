// A pool of actors tests numbers for primality.
//
//   npx tsx examples/actors/primes.mts
import { openActorPool, remote } from 'grain-scheduler/actors'

const describe = remote((n: number) => {
  for (let divisor = 2; divisor * divisor <= n; divisor++) {
    if (n % divisor === 0) return `${n} is divisible by ${divisor}`
  }
  return `${n} is prime`
})

const candidates = [999_999_999_989, 1_000_000_007, 600_851_475_143, 2 ** 31 - 1, 2 ** 32 + 1]

await openActorPool({ modules: [import.meta.url], count: 2 }, async (pool) => {
  for await (const verdict of pool.map(describe, candidates)) console.log(verdict)
})

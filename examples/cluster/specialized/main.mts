// These jobs run in this process, each while it holds a slot of a worker that serves primes.mts.
import { currentJob, delayed, each, ONE_INSTANCE, run } from 'grain-scheduler'
import type { Primes } from './primes.mjs'

const prime = delayed((index: number) => (currentJob().context as Primes).nth(index)).with(
  ONE_INSTANCE,
)

console.log(await run(() => each([10, 1000, 100_000].map((index) => prime(index)))))

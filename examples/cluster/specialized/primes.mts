// A specialized worker: a service that is costly to start lives on the worker, and jobs query it.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { currentSignal } from 'grain-scheduler'

export interface Primes {
  nth(index: number): Promise<number>
}

function sieve(limit: number): number[] {
  const isComposite = new Uint8Array(limit)
  const primes: number[] = []
  for (let number = 2; number < limit; number++) {
    if (isComposite[number]) continue
    primes.push(number)
    for (let multiple = number * number; multiple < limit; multiple += number)
      isComposite[multiple] = 1
  }
  return primes
}

/** Runs on the worker. What it passes to `use` is published to the missions. */
export async function server(use: (url: string) => Promise<void>): Promise<void> {
  const primes = sieve(2_000_000)
  const service = createServer((request, response) => {
    response.end(JSON.stringify(primes[Number(request.url?.slice(1)) - 1] ?? null))
  })
  // On a cluster, listen on the node's own address, and publish a secret along with it.
  await once(service.listen(0, '127.0.0.1'), 'listening')
  try {
    await use(`http://127.0.0.1:${(service.address() as AddressInfo).port}`)
  } finally {
    service.close()
  }
}

/** Runs in the mission. What it passes to `use` is the context of the jobs placed on that worker. */
export async function client(url: string, use: (primes: Primes) => Promise<void>): Promise<void> {
  await use({
    async nth(index) {
      const response = await fetch(`${url}/${index}`, { signal: currentSignal() })
      return (await response.json()) as number
    },
  })
}

import { Capacity, Cores, delayed, sleep, sleepForever } from 'grain-scheduler'
import { existsSync, writeFileSync } from 'node:fs'

export const echo = delayed(function echo(value) {
  return value
}).with(Cores(1))

export const explode = delayed(function explode(message) {
  throw new RangeError(message, { cause: new Error('the root cause') })
}).with(Cores(1))

export const linger = delayed(async function linger(began) {
  if (began) writeFileSync(began, '')
  await sleepForever()
}).with(Cores(1))

/** Ends only once its partner has begun, so the two must overlap. */
export const meet = delayed(
  async function meet(mine, partners) {
    writeFileSync(mine, '')
    while (!existsSync(partners)) await sleep(5)
    await sleep(5)
    return process.pid
  },
  { shared: true },
).with(Capacity(1))

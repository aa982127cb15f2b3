import { appendFileSync, statSync } from 'node:fs'
import { Cores, delayed, sleep } from 'grain-scheduler'

export const element = delayed((array: Float64Array, index: number) => array[index]!).with(Cores(1))

/** Ends only when `count` such jobs have begun, so that each is on a worker of its own. */
export const meet = delayed(
  async (array: Float64Array, index: number, file: string, count: number) => {
    appendFileSync(file, '.')
    while (statSync(file).size < count) await sleep(10)
    return array[index]!
  },
).with(Cores(1))

export const make = delayed((length: number, value: number) =>
  new Float64Array(length).fill(value),
).with(Cores(1))

export const double = delayed((array: Float64Array) => {
  const doubled = new Float64Array(array.length)
  for (let index = 0; index < array.length; index++) doubled[index] = 2 * array[index]!
  return doubled
}).with(Cores(1))

export const last = delayed((array: Float64Array) => array.at(-1)!).with(Cores(1))

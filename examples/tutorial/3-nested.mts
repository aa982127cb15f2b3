// A branch may call more jobs, and `each` gathers results in order.
import { Cores, delayed, each, run, sleep, sum } from 'grain-scheduler'

const add = delayed(async (x: number) => {
  await sleep(x * 10)
  return x + 1
}).with(Cores(1))

const total = delayed((xs: number[]) => sum(xs.map((x) => add(x))))

const totals = await run(() => each([total([1, 2, 3]), total([4, 5, 6]), total([7, 8, 9])]))
console.log(totals.join(' '))

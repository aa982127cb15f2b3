// Calls of a delayed function start at once, and run side by side.
import { delayed, run, sleep } from 'grain-scheduler'

const add = delayed(async (x: number) => {
  console.log(`start ${x}`)
  await sleep(x * 100)
  console.log(`end ${x}`)
  return x + 1
})

const total = await run(() => add(3).add(add(2)).add(add(1)))
console.log(`total ${total}`)

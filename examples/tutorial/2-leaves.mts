// With resources, a job runs on a worker. There are two cores here, so the third job waits for one.
import { Cores, currentJob, delayed, run, sleep, sum } from 'grain-scheduler'

const add = delayed(async (x: number) => {
  console.log(`start ${x} on ${currentJob().res.toString()}`)
  await sleep(x * 100)
  console.log(`end ${x}`)
  return x + 1
})

const total = await run(() => sum([1, 2, 3].map((x) => add.with(Cores(1))(x))), {
  local: Cores([0, 1]),
})
console.log(`total ${total}`)

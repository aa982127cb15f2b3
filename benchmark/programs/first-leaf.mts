import { Cores, delayed, run } from 'grain-scheduler'

const increment = delayed((x: number) => x + 1).with(Cores(1))

await run(async () => console.log(await increment(41)), { local: Cores(2) })

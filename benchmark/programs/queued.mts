// Prints what each queued job adds to the mission's process, which also holds the scheduler.
import { ok } from 'node:assert/strict'
import { setTimeout as pause } from 'node:timers/promises'
import { Cores, delayed, each, type Mission, run, sleepForever } from 'grain-scheduler'

const increment = delayed((x: number) => x + 1).with(Cores(1))
const blockAllCores = delayed(() => sleepForever()).with(Cores(2))

async function until(mission: Mission, queued: number): Promise<void> {
  for (;;) {
    const stats = await mission.stats()
    if (stats.running === 1 && stats.queued === queued) return
    await pause(20)
  }
}

/** The pause lets the collector's threads hand freed pages back. */
async function settledMemory(): Promise<NodeJS.MemoryUsage> {
  gc!()
  await pause(500)
  gc!()
  return process.memoryUsage()
}

await run(
  async (mission) => {
    const count = Number(process.argv[2])
    const blocker = blockAllCores()
    await until(mission, 0)
    const before = await settledMemory()
    const jobs = Array.from({ length: count }, (_, x) => increment(x))
    const all = Promise.resolve(each(jobs))
    await until(mission, count)
    const after = await settledMemory()
    const peak = process.resourceUsage().maxRSS * 1024
    blocker.cancel()
    const results = await all
    ok(results.length === jobs.length && results.every((value, x) => value === x + 1))
    const bytes = {
      resident: (after.rss - before.rss) / count,
      heap: (after.heapUsed - before.heapUsed) / count,
      peak: (peak - before.rss) / count,
    }
    console.log(JSON.stringify(bytes))
  },
  { local: Cores(2), execArgv: [] },
)

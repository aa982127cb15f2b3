// A `grain scheduler` process, and the workers of crates/net/examples/stand_ins.rs.
import { setTimeout as pause } from 'node:timers/promises'
import { Child } from '../harness/processes.mjs'
import { withSharedScheduler } from './grain-shared.mjs'
import { leafPool } from './grain.mjs'
import type { Settings, Use } from './pool.mjs'

export interface Fleet {
  /** How many workers ran at least one job. */
  used: number
  /** How many were dropped, by the scheduler's count or by their own. */
  lost: number
  joinSeconds: number
}

export default async function open(settings: Settings, use: Use): Promise<void> {
  const { executable, workers, heartbeat } = settings
  process.env.GRAIN_HEARTBEAT_TIMEOUT = `${heartbeat}`
  let standIns: Child
  let joinSeconds: number
  const addWorkers = async (address: string, started: Child[]): Promise<void> => {
    const args = [address, `${workers}`, process.env.GRAIN_KEY_FILE!, `${heartbeat}`]
    const start = performance.now()
    started.push((standIns = new Child(`${executable}`, args, { stdio: 'pipe' })))
    await standIns.said(/^joined$/m)
    joinSeconds = (performance.now() - start) / 1000
  }
  await withSharedScheduler(addWorkers, async (mission) => {
    await standIns.expect(use(leafPool(settings)))
    // Under load any message shows life, so only a quiet time tests the heartbeats themselves.
    await pause(1.5 * Number(heartbeat))
    const missing = Number(workers) - (await mission.workers()).length
    standIns.process.stdin!.end()
    const { used, lost } = JSON.parse((await standIns.output()).trim().split('\n').at(-1)!) as Fleet
    console.log(JSON.stringify({ used, lost: Math.max(lost, missing), joinSeconds }))
  })
}

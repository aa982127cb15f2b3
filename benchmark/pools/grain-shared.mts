// A `grain scheduler` process and two `grain worker` processes, all joined by TLS on loopback.
import { writeFileSync } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { type Mission, run } from 'grain-scheduler'
import { Child, freePort } from '../harness/processes.mjs'
import { leafPool } from './grain.mjs'
import type { Settings, Use } from './pool.mjs'

const GRAIN = fileURLToPath(new URL('cli/main.js', import.meta.resolve('grain-scheduler')))

/** Runs `body` as a mission of a scheduler in another process, after `addWorkers`. */
export async function withSharedScheduler(
  addWorkers: (address: string, started: Child[]) => Promise<void>,
  body: (mission: Mission) => Promise<void>,
): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'grain-bench-'))
  const config = join(folder, 'grain.toml')
  const address = `tcp://127.0.0.1:${await freePort()}`
  writeFileSync(config, `address = "${address}"\n`)
  const scheduler = grain('scheduler', '-c', config, '--idle-quit', '10m')
  const started = [scheduler]
  try {
    await scheduler.said(/listens at/)
    await addWorkers(address, started)
    await scheduler.expect(run(body, { config }))
  } finally {
    for (const child of started.toReversed()) await child.stop()
    await rm(folder, { recursive: true })
  }
}

function grain(...args: string[]): Child {
  return new Child(process.execPath, [GRAIN, ...args])
}

async function startWorkers(address: string, started: Child[]): Promise<void> {
  for (const name of ['a', 'b']) {
    const worker = grain('worker', '--url', address, '--name', name, '--res', '{"Cores":{"N":1}}')
    started.push(worker)
    await worker.said(/joined the scheduler/)
  }
}

export default function open(settings: Settings, use: Use): Promise<void> {
  return withSharedScheduler(startWorkers, () => use(leafPool(settings)))
}

import { fileURLToPath } from 'node:url'
import workerpool from 'workerpool'
import type { Settings, Use } from './pool.mjs'

export default async function open(settings: Settings, use: Use): Promise<void> {
  const script = fileURLToPath(new URL('workers/workerpool.mjs', import.meta.url))
  const pool = workerpool.pool(script, { minWorkers: 2, maxWorkers: 2, ...settings })
  await use({ caller: (name) => (input) => pool.exec(name, [input]) as PromiseLike<unknown> })
  await pool.terminate()
}

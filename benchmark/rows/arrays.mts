import { race, versus } from '../harness/race.mjs'
import type { Stage } from '../harness/stage.mjs'
import { type Row, scaled } from '../measure.mjs'
import { ARRAY_MEBIBYTES } from '../programs/workloads.mjs'

export async function arrays(stage: Stage): Promise<Row[]> {
  const task = { work: 'arrays', count: scaled(16, 2) } as const
  const settings = { serialization: 'advanced' }
  const [ours, ipc, raw] = await race(stage, [
    { ...task, name: 'ours', pool: 'grain' },
    { ...task, name: 'child_process IPC, advanced', pool: 'ipc', settings },
    { ...task, name: 'Raw socket (the limit)', pool: 'raw-socket' },
  ])
  const row = { work: `${ARRAY_MEBIBYTES} MiB typed arrays there and back`, unit: 'MiB/s' }
  return [versus(ours, ipc, { ...row, must: 2 }), versus(ours, raw, { ...row, aim: 0.5 })]
}

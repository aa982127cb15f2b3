import { race, tuned, versus } from '../harness/race.mjs'
import type { Stage } from '../harness/stage.mjs'
import { type Row, scaled } from '../measure.mjs'

export async function roundTrip(stage: Stage): Promise<Row[]> {
  const task = { work: 'roundTrip', count: scaled(10_000) } as const
  const serializations = [{ serialization: 'json' }, { serialization: 'advanced' }]
  const ipc = { ...task, name: 'child_process IPC', pool: 'ipc' }
  const piscina = { ...task, name: 'Piscina', pool: 'piscina', settings: { recordTiming: false } }
  const [ours, peer, ...others] = await race(stage, [
    { ...task, name: 'ours', pool: 'grain' },
    await tuned(stage, ipc, serializations, { better: 'lower' }),
    ...(stage.extras ? [piscina] : []),
  ])
  const row = {
    work: 'One leaf at a time, median round trip',
    unit: 'µs',
    better: 'lower',
  } as const
  return [
    versus(ours, peer, { ...row, must: 1 / 2.5, aim: 1 }),
    ...others.map((other) => versus(ours, other, row)),
  ]
}

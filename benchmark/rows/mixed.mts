import { race } from '../harness/race.mjs'
import type { Stage } from '../harness/stage.mjs'
import { compare, figure, type Row, scaled } from '../measure.mjs'
import { LONG_JOBS } from '../programs/workloads.mjs'

const LAYOUTS = [
  ['longSpread', 'spread out'],
  ['longTogether', 'together'],
  ['longLast', 'last'],
] as const

export async function mixed(stage: Stage): Promise<Row[]> {
  const [noOps, milliseconds] = [scaled(4000, 8), scaled(1000)]
  const task = { pool: 'grain', count: noOps + LONG_JOBS, argument: milliseconds }
  const results = await race(
    stage,
    LAYOUTS.map(([work, name]) => ({ ...task, work, name })),
  )
  // The ideal takes no time for the no-ops.
  const ideal = { peer: (LONG_JOBS * milliseconds) / 2, peerName: 'Ideal makespan' }
  return results.map(({ name, median, samples }) => {
    const long = `${LONG_JOBS} jobs of ${figure(milliseconds / 1000)} s`
    const work = `${figure(noOps)} no-ops with ${long}, ${name}`
    const row = { work, unit: 'ms', ours: median, samples: { ours: samples, peer: [] } }
    return compare({ ...row, ...ideal, must: 1 / 1.1, aim: 1 / 1.02 }, 'lower')
  })
}

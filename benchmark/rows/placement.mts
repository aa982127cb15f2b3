import { buildRust } from '../harness/cargo.mjs'
import { Child } from '../harness/processes.mjs'
import { compare, type Row } from '../measure.mjs'

/** It has one size only, and checks its own books. */
export async function placement(): Promise<Row[]> {
  const output = await new Child(await buildRust('grain-core', 'bench', 'placement'), []).output()
  const times = JSON.parse(output) as { nsAt100Workers: number; nsAt10000Workers: number }
  const row = {
    oursName: '10,000 workers',
    work: 'A placement among 10,000 workers',
    unit: 'ns',
    ours: times.nsAt10000Workers,
  }
  return [
    compare({ ...row, peer: times.nsAt100Workers, peerName: '100 workers', must: 1 / 2 }, 'lower'),
    compare({ ...row, peer: 1000, peerName: 'A million a second', aim: 1 }, 'lower'),
  ]
}

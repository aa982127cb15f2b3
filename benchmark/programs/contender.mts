// One pool doing one kind of work, round after round. To profile one, run the compiled file:
//   node --cpu-prof target/benchmark/js/programs/contender.mjs '{"pool":"grain","work":"burst","count":100000}'
import { createInterface } from 'node:readline'
import { exitOnSignals } from '../harness/processes.mjs'
import { ROUNDS } from '../measure.mjs'
import type { OpenPool, Settings } from '../pools/pool.mjs'
import { WORKLOADS } from './workloads.mjs'

export interface Entry {
  /** A file of `pools/`. Only that one is loaded, since our promise hooks would slow a peer. */
  pool: string
  settings?: Settings
  work: keyof typeof WORKLOADS
  count: number
  /** The size of each job, for work that has one. */
  argument?: number
}

const [json, onCue] = process.argv.slice(2)
const { pool: name, settings = {}, work, count, argument = 0 } = JSON.parse(json!) as Entry
const { default: open } = (await import(`../pools/${name}.mjs`)) as { default: OpenPool }

exitOnSignals()
await open(settings, async (pool) => {
  let round = 0
  for await (const _ of onCue ? createInterface(process.stdin) : Array(ROUNDS + 1).keys()) {
    console.log(`round ${round++}: ${await WORKLOADS[work](pool, count, argument)}`)
  }
})

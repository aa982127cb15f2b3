// Our side of the rows on large values. Each round prints its milliseconds, and the last line has
// what else was measured, as JSON.
import assert from 'node:assert/strict'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { Cores, each, type Mission, run, share, sleep } from 'grain-scheduler'
import { Child, exitOnSignals } from '../harness/processes.mjs'
import { double, element, last, make, meet } from '../pools/workers/data-leaves.mjs'
import type { Entry } from './contender.mjs'

export interface DataFacts {
  /** The mission's peak, with the shared memory of its own worker's store. */
  peakMebibytes: number
  /** Over all rounds, what the mission sent and received of stored values, or relayed. */
  throughMission: number
}

const GRAIN = fileURLToPath(new URL('cli/main.js', import.meta.resolve('grain-scheduler')))
const { settings = {}, count, argument: mebibytes = 0 } = JSON.parse(process.argv[2]!) as Entry
const {
  kind,
  keep = false,
  workers = 0,
} = settings as { kind: string; keep?: boolean; workers?: number }
const length = (mebibytes * 2 ** 20) / 8
const indices = Array.from({ length: count }, (_, index) => index)
const array = new Float64Array(kind === 'chains' ? 0 : length)
let storePeak = 0

async function timed(work: () => PromiseLike<number[]>, expected: number[]): Promise<number> {
  const start = performance.now()
  const results = await work()
  const time = performance.now() - start
  assert.deepEqual(results, expected)
  return time
}

async function playRound(round: number, mission: Mission): Promise<number> {
  if (kind === 'chains') {
    const [first, second] = [make.with({ keep }), double.with({ keep })]
    // No two arrays are alike, not even one that is made and one that is doubled.
    const values = indices.map((index) => 2 * (round * count + index) + 1)
    const chains = () => each(values.map((value) => last(second(first(length, value)))))
    return timed(
      chains,
      values.map((value) => 2 * value),
    )
  }
  // Another content in each round, so that nothing of the last one can serve again.
  for (let index = 0; index < length; index++) array[index] = index + round
  const expected = indices.map((index) => index + round)
  let release = (): void => {}
  const time = await timed(() => {
    if (kind === 'plain') return each(indices.map((index) => element(array, index)))
    const shared = share(array)
    release = () => shared.release()
    if (workers === 0) return each(indices.map((index) => element(shared, index)))
    return each(indices.map((index) => meet(shared, index, `round-${round}`, count)))
  }, expected)
  if (workers === 0) storePeak = Math.max(storePeak, (await mission.workers())[0]!.store.memory)
  release()
  return time
}

async function main(mission: Mission): Promise<void> {
  const grain = (...args: string[]): Child =>
    new Child(process.execPath, [GRAIN, ...args, '--url', mission.address!])
  const started = Array.from({ length: workers }, (_, index) =>
    grain('worker', '--name', `w${index}`, '--res', '{"Cores":{"N":1}}'),
  )
  for (const worker of started) await worker.said(/joined the scheduler/)
  while ((await mission.workers()).length < workers) await sleep(10)
  let round = 0
  for await (const _ of createInterface(process.stdin)) {
    console.log(`round ${round}: ${await playRound(round++, mission)}`)
  }
  let throughMission = 0
  if (workers > 0) {
    const { moved } = JSON.parse(await grain('ls', '--json').output()) as {
      moved: Record<string, number>
    }
    throughMission = moved.fromMissions! + moved.toMissions! + moved.relayed!
  }
  const peakMebibytes = (process.resourceUsage().maxRSS * 1024 + storePeak) / 2 ** 20
  console.log(JSON.stringify({ peakMebibytes, throughMission } satisfies DataFacts))
}

exitOnSignals()
await run(main, workers > 0 ? { listen: 'tcp://127.0.0.1:0', local: false } : { local: Cores(2) })

import { Child } from '../harness/processes.mjs'
import { race, type Result, versus } from '../harness/race.mjs'
import { program, type Stage } from '../harness/stage.mjs'
import { compare, figure, type Row, scaled } from '../measure.mjs'

const JOBS = 1_000_000

export async function queuedMemory({ node, env, scratch }: Stage): Promise<Row[]> {
  const count = scaled(JOBS)
  const args = ['--expose-gc', program('queued'), `${count}`]
  const output = await new Child(node, args, { env, cwd: scratch }).output()
  const bytes = JSON.parse(output) as { resident: number; heap: number; peak: number }
  const note =
    `Of a queued job's resident bytes, ${figure(bytes.heap)} are live JavaScript objects. ` +
    `The peak while submitting was ${figure(bytes.peak)} a job.`
  const row = { work: `${figure(count)} queued jobs, memory`, unit: 'bytes/job', note }
  const budget = { peer: 1024, peerName: '1 KiB', must: 1, aim: 1024 / 400 }
  return [compare({ ...row, ...budget, ours: bytes.resident }, 'lower')]
}

function inMilliseconds(result: Result): Result {
  const time = (rate: number): number => (1000 * result.count) / rate
  return { ...result, median: time(result.median), samples: result.samples.map(time) }
}

export async function queuedTime(stage: Stage): Promise<Row[]> {
  const contenders = [scaled(JOBS), scaled(JOBS / 10)].map(
    (count) => ({ name: `${figure(count)} jobs`, pool: 'grain', work: 'burst', count }) as const,
  )
  const [large, small] = (await race(stage, contenders)).map(inMilliseconds) as [Result, Result]
  const work = `${figure(large.count)} queued jobs, time to run`
  return [versus(large, small, { work, unit: 'ms', better: 'lower', must: 1 / 12 })]
}

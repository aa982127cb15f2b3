// External programs as jobs, beside the tools that people run them with.
import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Child } from '../harness/processes.mjs'
import { install, ISOLATED, requireIsolation, SCRIPTS, withPython } from '../harness/python.mjs'
import { program, type Stage } from '../harness/stage.mjs'
import { compare, median, ROUNDS, type Row, scaled } from '../measure.mjs'

const count = (): number => scaled(2000, 20)
const work = (): string => `${count().toLocaleString('en-US')} commands on 2 cores`

function ours({ node, env, scratch }: Stage, ...args: string[]): Promise<string> {
  return new Child(node, [program('commands'), ...args], { env, cwd: scratch }).output()
}

/** Takes turns with a peer that gives its milliseconds. The first round warms both up. */
async function beside(
  stage: Stage,
  peerName: string,
  rounds: number,
  peer: () => Promise<number>,
): Promise<Row> {
  const samples = { ours: [] as number[], peer: [] as number[] }
  for (let round = 0; round <= rounds; round++) {
    const times = [Number(await ours(stage, 'burst', `${count()}`)), await peer()] as const
    if (round === 0) continue
    samples.ours.push(times[0])
    samples.peer.push(times[1])
  }
  const figures = { ours: median(samples.ours), peer: median(samples.peer) }
  return compare({ work: work(), unit: 'ms', peerName, samples, ...figures }, 'lower')
}

function besideTool(stage: Stage, name: string, rounds: number, line: string): Promise<Row> {
  const { env, scratch } = stage
  writeFileSync(
    join(scratch, 'lines'),
    Array.from({ length: count() }, (_, n) => `${n}\n`).join(''),
  )
  return beside(stage, name, rounds, async () => {
    const start = performance.now()
    await new Child('sh', ['-c', `${line} < lines`], { env, cwd: scratch }).output()
    return performance.now() - start
  })
}

export async function commands(stage: Stage): Promise<Row[]> {
  const xargs = await besideTool(stage, 'xargs -P2', ROUNDS, 'xargs -P2 -n1 true')
  const note = 'Ours captures output, and is timed from the call of `run` to its end.'
  const rows: Row[] = [{ ...xargs, note, must: 1 / 1.3, aim: 1 / 1.05 }]
  if (process.platform !== 'linux') return rows
  const [bytes = NaN, threads = NaN] = (await ours(stage, 'held', '128')).split(' ').map(Number)
  const held = { work: '128 running commands, added to their worker', must: 1 }
  return [
    ...rows,
    compare({ ...held, unit: 'MiB', ours: bytes / 2 ** 20, peer: 50, peerName: '50 MiB' }, 'lower'),
    compare({ ...held, unit: 'threads', ours: threads, peer: 8, peerName: '8 threads' }, 'lower'),
  ]
}

export async function commandsBesideParallel(stage: Stage): Promise<Row[]> {
  if (!spawnSync('parallel', ['--version']).stdout?.includes('GNU parallel'))
    throw new Error('GNU parallel is not installed.')
  return [await besideTool(stage, 'GNU parallel', 1, 'parallel -j2 true')]
}

export async function commandsBesideHyperQueue(stage: Stage): Promise<Row[]> {
  requireIsolation()
  const { python, version } = await install(stage, 'hyperqueue')
  const [unshare, ...args] = [...ISOLATED, python, join(SCRIPTS, 'commands_with_hyperqueue.py')]
  const options = { env: withPython(stage).env, cwd: stage.scratch }
  const row = await beside(stage, `HyperQueue ${version}`, 1, async () => {
    const printed = await new Child(unshare, [...args, `${count()}`], options).output()
    return Number(/^seconds (\S+)$/m.exec(printed)![1]) * 1000
  })
  return [{ ...row, note: "Its server's start is not timed, and it drops output." }]
}

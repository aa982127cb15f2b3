import { equal } from 'node:assert/strict'
import { Child } from '../harness/processes.mjs'
import { program, type Stage } from '../harness/stage.mjs'
import { compare, figure, median, type Row, scaled } from '../measure.mjs'

/** Milliseconds from the spawn to the first output, and to the exit. */
async function time(stage: Stage, args: string[], expected: string): Promise<[number, number]> {
  const start = performance.now()
  const child = new Child(stage.node, args, { env: stage.env, cwd: stage.scratch })
  let printed = NaN
  child.process.stdout!.once('data', () => (printed = performance.now() - start))
  equal(await child.output(), expected)
  return [printed, performance.now() - start]
}

export async function start(stage: Stage): Promise<Row[]> {
  const samples = { ours: [] as number[], peer: [] as number[] }
  const exits: number[] = []
  // The first round fills the caches of the file system and of V8.
  for (let round = 0; round <= scaled(41, 3); round++) {
    const [, bare] = await time(stage, ['-e', '0'], '')
    const [result, exit] = await time(stage, [program('first-leaf')], '42\n')
    if (round === 0) continue
    samples.peer.push(bare)
    samples.ours.push(result)
    exits.push(exit)
  }
  const row = { work: 'Start of the program to first leaf result', unit: 'ms', samples }
  const figures = { ours: median(samples.ours), peer: median(samples.peer), peerName: 'node -e 0' }
  const note = `Our program, an ES module, has exited after ${figure(median(exits))} ms.`
  return [compare({ ...row, ...figures, note, must: 1 / 4, aim: 1 / 3 }, 'lower')]
}

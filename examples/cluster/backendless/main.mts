// Squares are computed on the local worker, and written down one at a time through journal.mts.
import { type FileHandle, readFile } from 'node:fs/promises'
import { Cores, currentJob, delayed, each, ONE_INSTANCE, run, Token } from 'grain-scheduler'

const square = delayed((x: number) => x * x).with(Cores(1))

const record = delayed(async (x: number, result: number) => {
  const journal = currentJob().context as FileHandle
  await journal.write(`${x} squared`)
  await journal.write(` is ${result}\n`)
}).with(ONE_INSTANCE, Token('journal'))

await run(() => each([2, 3, 4].map((x) => record(x, square(x)))), { local: Cores(1) })
process.stdout.write(await readFile('journal.txt'))

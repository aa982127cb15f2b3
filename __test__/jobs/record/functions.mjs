import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { Capacity, Cores, currentJob, delayed, Memory, sleep } from 'grain-scheduler'

export const quiet = delayed(function quiet(x) {
  if (x === 'bad') throw new RangeError('a bad input')
  if (x === 'loud') console.log('hello')
  return 1
}).with(Cores(1))

export const chatty = delayed(async function chatty(word) {
  for (const round of [1, 2]) {
    process.stdout.write(`${word} `)
    await sleep(1)
    console.log(round)
  }
  process.stderr.write(`${word} is done`)
}).with(Capacity(1))

export const flaky = delayed(function flaky(failures) {
  const { attempt } = currentJob()
  console.log(`try ${attempt}`)
  if (attempt <= failures) throw new Error(`not on try ${attempt}`)
}).with(Cores(1), Memory(0.5), { retries: 1 })

export const gated = delayed(async function gated(file) {
  console.log('waiting')
  while (!existsSync(file)) await sleep(10)
  console.log('through')
}).with(Cores(1))

export const dying = delayed(async function dying() {
  console.error('last words')
  await sleep(20)
  process.exit(3)
}).with(Cores(1))

export const echoing = delayed(function echoing(x) {
  execFileSync('echo', [`${x}`], { stdio: 'inherit' })
}).with(Cores(1))

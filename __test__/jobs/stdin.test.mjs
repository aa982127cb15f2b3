import test from 'ava'

import { program } from '../programs.mjs'

const READERS = `import { stdin } from 'node:process'
import readline from 'node:readline'
import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
export const readers = {
  text: () => text(process.stdin),
  kept: () => text(stdin),
  events: () => new Promise((end) => stdin.on('data', () => {}).on('end', () => end(''))),
  piped: () => pipeline(stdin, new PassThrough().resume()).then(() => ''),
  abandoned: () => (readline.createInterface({ input: stdin }).close(), ''),
  async lines() {
    for await (const line of readline.createInterface({ input: stdin })) return line
    return ''
  },
}`

test('every job and thread call that reads its standard input finds it empty', async (t) => {
  const main = `import { Cores, delayed, remote, run, toThread } from 'grain-scheduler'
    import { readers } from './readers.mjs'
    const job = delayed((name) => readers[name]()).with(Cores(1))
    const call = remote((name) => readers[name]())
    const names = Object.keys(readers)
    await run(async () => {
      const read = []
      for (const first of names) for (const second of names) for (const name of [first, second])
        read.push(await job(name), await toThread(call, name))
      console.log(read.filter((text) => text === '').length)
    }, { local: Cores(1) })`
  const ended = await program(t, main, { files: { 'readers.mjs': READERS }, timeout: 60_000 }).ended
  t.like(ended, { stdout: '144\n', stderr: '' })
})

test('a job that waits at a prompt is told that no answer will come', async (t) => {
  const main = `import readline from 'node:readline'
    import { Cores, delayed, run } from 'grain-scheduler'
    const ask = delayed(() => new Promise((answer) => {
      readline.createInterface({ input: process.stdin }).question('Sure?', answer)
    })).with(Cores(1))
    await run(() => ask(), { local: Cores(1) })`
  t.truthy(await program(t, main).said(/standard input, which is empty.*pass the answer/))
})

// The limit for small jobs: a promise for each call, and lines of JSON over a Unix socket to two
// processes. It has no resources, errors, cancellation or recovery.
import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import type { Settings, Use } from './pool.mjs'

const BATCH = 1000

interface Batch {
  inputs: unknown[]
  resolvers: ((value: unknown) => void)[]
}

function startWorker(): { send: (batch: Batch) => void; close: () => void } {
  const script = fileURLToPath(new URL('workers/batched-socket.mjs', import.meta.url))
  const child = spawn(process.execPath, [script], { stdio: ['pipe', 'pipe', 'inherit'] })
  const sent: Batch[] = []
  child.on('exit', (code) => code === 0 || process.exit(1))
  createInterface(child.stdout).on('line', (line) => {
    const results = JSON.parse(line) as unknown[]
    sent.shift()!.resolvers.forEach((resolve, index) => resolve(results[index]))
  })
  return {
    send: (batch) => {
      sent.push(batch)
      child.stdin.write(`${JSON.stringify(batch.inputs)}\n`)
    },
    close: () => void child.stdin.end(),
  }
}

export default async function open(_: Settings, use: Use): Promise<void> {
  const workers = [startWorker(), startWorker()]
  let batch: Batch = { inputs: [], resolvers: [] }
  let turn = 0
  const flush = (): void => {
    if (batch.inputs.length === 0) return
    workers[turn]!.send(batch)
    if (batch.inputs.length === BATCH) turn ^= 1
    batch = { inputs: [], resolvers: [] }
  }
  const call = (input: unknown): Promise<unknown> =>
    new Promise((resolve) => {
      batch.inputs.push(input)
      const size = batch.resolvers.push(resolve)
      if (size === 1) process.nextTick(flush)
      else if (size === BATCH) flush()
    })
  await use({ caller: () => call })
  for (const worker of workers) worker.close()
}

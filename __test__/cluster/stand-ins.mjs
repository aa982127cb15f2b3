import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { parseConfig } from '../../dist/cluster/index.js'

export { temporaryFolder } from '../fs/folder.mjs'

export const configOf = (text, workdir = '/work') => parseConfig(text, 'grain.toml', workdir)

/** Writes an executable shell script, and gives its path. */
export function writeCommand(folder, name, body) {
  const path = join(folder, name)
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 })
  return path
}

/** Stand-ins for a worker. Each notes what happens to it in `events`, in its working folder. */
export const WORKERS = {
  brief: ['sh', '-c', 'printf "%s\\0" "$@" >args; echo worker >>events; exit 3', 'grain'],
  polite: [
    'sh',
    '-c',
    `trap 'trap "" TERM; sleep 0.5; echo left >>events; exit 0' TERM; echo up >>events; for i in $(seq 1500); do sleep 0.1; done`,
  ],
  stubborn: ['sh', '-c', `trap '' TERM; echo up >>events; exec sleep 150`],
}

export function eventsIn(folder) {
  const path = join(folder, 'events')
  return existsSync(path) ? readFileSync(path, 'utf8').trim().split('\n') : []
}

export const argumentsIn = (folder) =>
  readFileSync(join(folder, 'args'), 'utf8').split('\0').slice(0, -1)

/** Polls what only another process can change, until it is truthy. */
export async function eventually(probe, seconds = 120) {
  for (const end = Date.now() + seconds * 1000; Date.now() < end; await setTimeout(100)) {
    const value = await probe()
    if (value) return value
  }
  throw new Error(`Still false after ${seconds} s: ${probe}`)
}

/** Waits for a job to end, and gives its last status. */
export function ending(system, job, seconds) {
  return eventually(
    async () => (await system.status([job])).find(({ state }) => state === 'ended'),
    seconds,
  )
}

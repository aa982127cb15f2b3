// How the actor and its peer are started.
import { type ChildProcess, fork, type SerializationType } from 'node:child_process'

export const ACTOR_OPTIONS = { modules: [new URL('served.mjs', import.meta.url)], execArgv: [] }

export function startFork(serialization: SerializationType = 'json'): ChildProcess {
  return fork(new URL('forked.mjs', import.meta.url), { execArgv: [], serialization })
}

export function askFork(child: ChildProcess, value: number): Promise<number> {
  return new Promise((resolve) => child.once('message', resolve).send(value))
}

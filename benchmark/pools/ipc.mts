// Forked processes and nothing else. One call is one message. A burst is one message to each of
// two processes, which loop over their halves: no scheduler can do better.
import { type ChildProcess, fork, type Serializable } from 'node:child_process'
import type { JobName, Settings, Use } from './pool.mjs'

function ask<T>(child: ChildProcess, message: unknown): Promise<T> {
  return new Promise((resolve) => child.once('message', resolve).send(message as Serializable))
}

export default async function open({ serialization }: Settings, use: Use): Promise<void> {
  const children = new Map<string, ChildProcess>()
  const child = (job: JobName, role: string): ChildProcess => {
    const key = `${job} ${role}`
    if (!children.has(key)) {
      const options = { serialization: serialization === 'advanced' ? 'advanced' : 'json' } as const
      const forked = fork(new URL('workers/ipc.mjs', import.meta.url), [job, role], options)
      children.set(
        key,
        forked.on('exit', (code) => code === 0 || process.exit(1)),
      )
    }
    return children.get(key)!
  }
  await use({
    caller: (job) => {
      const single = child(job, 'single')
      return (input) => ask(single, input)
    },
    map: async (job, inputs) => {
      const [first, second] = await Promise.all([
        ask<unknown[]>(child(job, 'first'), inputs.slice(0, inputs.length >> 1)),
        ask<unknown[]>(child(job, 'second'), inputs.slice(inputs.length >> 1)),
      ])
      return first.concat(second)
    },
  })
  for (const forked of children.values()) forked.disconnect()
}

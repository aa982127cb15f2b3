// The peer of an actor: a forked process.
import { askFork, startFork } from '../actors/start.mjs'
import type { Settings, Tick, Use } from './pool.mjs'

export default async function open({ serialization }: Settings, use: Use): Promise<void> {
  const child = startFork(serialization === 'advanced' ? 'advanced' : 'json')
  await use({
    caller: () => (input) => askFork(child, input as number),
    stream: (count) =>
      new Promise((resolve) => {
        let total = 0
        child.on('message', ({ index }: Tick) => {
          total += index
          if (index < count - 1) return
          child.removeAllListeners('message')
          resolve(total)
        })
        child.send({ count })
      }),
  })
  child.disconnect()
}

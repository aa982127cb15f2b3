import test from 'ava'
import {
  Event,
  moveOnAfter,
  openMemoryChannel,
  openNursery,
  sleep,
  taskTree,
  withClock,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { launch } from './program.mjs'

test('the tree shows what every task is waiting for', async (t) => {
  const [, receiver] = openMemoryChannel(0)
  const event = new Event()
  let release
  const consumer = () => moveOnAfter('1h', () => receiver.receive())
  const sleeper = () => Promise.all([sleep(251), event.wait(), event.wait()])
  const foreign = () => new Promise((resolve) => (release = resolve))
  const parent = () => openNursery((n) => [sleeper, foreign].forEach((fn) => n.startSoon(fn)))
  const tree = await withClock(new MockClock({ autojump: true }), () =>
    openNursery(async (n) => {
      n.startSoon(parent)
      n.startSoon(consumer)
      await sleep(1)
      const tree = taskTree()
      release()
      n.cancelScope.cancel()
      return tree
    }),
  )
  t.deepEqual(tree.split('\n'), [
    'main: in a nursery',
    '└─ nursery',
    '   ├─ parent: in a nursery',
    '   │  └─ nursery',
    '   │     ├─ sleeper: sleep (250 ms left), Event.wait ×2',
    '   │     └─ foreign: running, or awaiting something outside this library',
    '   └─ consumer: channel receive',
  ])
  t.is(taskTree().split('\n').length, 1)
})

test('a program whose tasks can never wake says so and fails', async (t) => {
  const { code, stderr } = await launch(t, 'deadlock.cjs').ended
  t.is(code, 13)
  t.regex(stderr, /greedy: Lock\.acquire/)
})

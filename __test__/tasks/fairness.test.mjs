import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import test from 'ava'
import {
  checkpoint,
  Event,
  Lock,
  openBroadcast,
  openMemoryChannel,
  openNursery,
  sleep,
} from 'grain-scheduler'
import { whileCancelled } from './simulate.mjs'

const steps = {
  checkpoints: checkpoint,
  'cancelled checkpoints': () => whileCancelled(checkpoint),
  'cancelled sleeps': () => whileCancelled(() => sleep(1000)),
  'empty nurseries': () => openNursery(() => {}),
  'free locks': () => new Lock().run(() => {}),
  'broadcasts to nobody': () => openBroadcast(1).send(1),
  'events set at once': () => {
    const event = new Event()
    const waiting = event.wait()
    event.set()
    return waiting
  },
  rendezvous: () => {
    const [sender, receiver] = openMemoryChannel(0)
    return Promise.all([sender.send(1), receiver.receive()])
  },
}

for (const [name, step] of Object.entries(steps)) {
  test.serial(`a loop of ${name} starves neither timers nor sockets`, async (t) => {
    const server = createServer((socket) => socket.end('hello')).listen(0, '127.0.0.1')
    t.teardown(() => server.close())
    await once(server, 'listening')
    const heard = new Set()
    setTimeout(() => heard.add('timer'), 1)
    connect(server.address().port, '127.0.0.1').on('data', () => heard.add('socket'))
    const giveUp = Date.now() + 30_000
    while (heard.size < 2 && Date.now() < giveUp) await step()
    t.is(heard.size, 2)
  })
}

test.serial('tasks that keep starting tasks do not starve timers', async (t) => {
  let fired = false
  setTimeout(() => (fired = true), 1)
  const giveUp = Date.now() + 30_000
  await openNursery((n) => {
    const again = () => fired || Date.now() > giveUp || n.startSoon(again)
    again()
  })
  t.true(fired)
})

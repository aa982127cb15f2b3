// Another process, which adds idle workers to a scheduler and polls a dashboard as its page does.
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { setTimeout } from 'node:timers/promises'

const require = createRequire(import.meta.url)
const dist = dirname(require.resolve('grain-scheduler'))
const { SchedulerClient } = require(join(dist, 'native/scheduler-client.js'))
const { workerInfo } = require(join(dist, 'jobs/worker.js'))
const { netOptions } = require(join(dist, 'wire/settings.js'))
const { address, dashboard, idleWorkers } = JSON.parse(process.argv[2])

const client = new SchedulerClient()
await client.dial(address, netOptions())
// Workers without a process belong to a mission, and serve only that one.
const launch = { nodeFlags: [], script: '', cwd: '/', environment: [], grace: 0, details: '' }
client.send({ open: { name: 'idle', priority: 0, launch } })
const ids = Array.from({ length: 64 }, (_, id) => id)
const offer = { stocks: [{ name: 'cores', kind: 'ids', amount: 64, ids }], timeLeft: 3_600_000 }
for (let index = 0; index < idleWorkers; index++)
  client.send({ addWorker: workerInfo({ name: `idle-${index}`, offer, specialized: '{}' }) })
await client.status(true)

let revision = 0
let workers = 0
async function poll() {
  const url = new URL(dashboard)
  const state = await (await fetch(new URL(`state${url.search}&revision=${revision}`, url))).json()
  revision = state.revision
  workers = state.snapshot?.workers.length ?? workers
  await (await fetch(new URL(`metrics${url.search}`, url))).text()
}

process.on('disconnect', () => process.exit())
if (dashboard) await poll()
process.send('ready')
process.on('message', () => process.send(workers))
while (await setTimeout(1000, true)) if (dashboard) await poll()

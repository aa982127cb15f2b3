// Reading a dashboard, and giving it a cluster to show.
import { get } from 'node:http'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { workerInfo } from '../../dist/jobs/worker.js'
import { SchedulerClient } from '../../dist/native/scheduler-client.js'
import { netOptions } from '../../dist/wire/settings.js'
import { until } from '../programs.mjs'

/** Asks the dashboard at `url` for `path`, by default with its token. */
export async function ask(url, path, { search = new URL(url).search, ...options } = {}) {
  const [response] = await once(
    get(url, { path: path + search, agent: false, ...options }),
    'response',
  )
  return { code: response.statusCode, headers: response.headers, body: await text(response) }
}

/** Waits for the page's data to meet `condition`. */
export function stateWhen(url, condition) {
  return until(async () => {
    const state = JSON.parse((await ask(url, '/state')).body)
    return condition(state) && state
  })
}

/** Adds workers that have no process. They serve only a second mission, which has no jobs. */
export async function addIdleWorkers(t, address, names) {
  const client = new SchedulerClient()
  t.teardown(() => client.close())
  await client.dial(address, netOptions())
  const launch = { nodeFlags: [], script: '', cwd: '/', environment: [], grace: 0, details: '' }
  client.send({ open: { name: 'idle', priority: 0, launch } })
  const stocks = [{ name: 'licences', kind: 'amount', amount: 4, ids: [] }]
  for (const [index, name] of names.entries()) {
    const offer = { stocks, timeLeft: 7_200_000 + index * 60_000 }
    client.send({ addWorker: workerInfo({ name, offer, specialized: '{}' }) })
  }
  await client.status(true)
}

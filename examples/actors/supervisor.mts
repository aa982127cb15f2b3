// A store that is killed comes back, and so does the loader that fills it.
//
//   npx tsx examples/actors/supervisor.mts
import { Event } from 'grain-scheduler'
import { remote, supervise, waitForActor } from 'grain-scheduler/actors'

const prices = new Map<string, number>()
const filled = new Event()

const fill = remote((entries: [string, number][]) => {
  for (const [item, price] of entries) prices.set(item, price)
  filled.set()
})
const priceOf = remote(async (item: string) => {
  await filled.wait()
  return prices.get(item)
})
const load = remote(() => waitForActor('store', (store) => store.run(fill, [['tea', 3]])))

await supervise(
  {
    strategy: 'rest-for-one',
    maxRestarts: 3,
    within: '1m',
    onFailure: (_error, child) => child === 'store' && console.log('the store has failed'),
    children: [
      { name: 'store', modules: [import.meta.url] },
      { name: 'loader', run: load, restart: 'transient' },
    ],
  },
  async (supervisor) => {
    const first = await supervisor.portal('store')
    console.log(`tea costs ${await first.run(priceOf, 'tea')}`)

    process.kill(first.pid, 'SIGKILL')

    const second = await supervisor.portal('store')
    console.log(`tea still costs ${await second.run(priceOf, 'tea')}`)
  },
)

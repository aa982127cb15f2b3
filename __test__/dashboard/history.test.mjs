import test from 'ava'
import { History } from '../../dist/dashboard/history.js'
import { Monitor } from '../../dist/dashboard/monitor.js'

const DAY = 86_400
const cores = (used) => new Map([['cores', { used, total: 8 }]])

test('rates and shares are the means between the samples', (t) => {
  const history = new History()
  history.add(1000, 500, 0, cores(0))
  history.add(2000, 10, 1, cores(8))
  history.add(4000, 10, 0, cores(2))
  history.add(5000, 0, 0, new Map())
  t.deepEqual(history.series(Infinity), {
    at: [2, 4, 5],
    done: [10, 5, 0],
    failed: [1, 0, 0],
    usage: { cores: [1, 0.25, null], memory: [null, null, null], gpus: [null, null, null] },
  })
})

test('two days fit a chart without losing a job, and the last minutes keep their detail', (t) => {
  const history = new History()
  for (let second = 0; second <= 2 * DAY; second++)
    history.add(second * 1000, second === 777 ? 1_000_000 : 0, 0, cores(4))
  t.true(history.samples.length <= 6000)
  const { at, done, usage } = history.series(Infinity)
  t.true(at.length > 100 && at.length <= 302)
  const jobs = done.reduce((sum, rate, i) => sum + rate * (at[i] - (at[i - 1] ?? 0)), 0)
  t.is(Math.round(jobs), 1_000_000)
  t.deepEqual([...new Set(usage.cores)], [0.5])
  t.is(history.series(120_000).at.length, 120)
})

test('2,000 workers are listed at every fifth reading, and a new scheduler gives no negative rate', async (t) => {
  const worker = {
    info: { offer: { stocks: [] } },
    free: [],
    store: { values: 0, received: 0, sent: 0 },
  }
  const asked = []
  const totals = [100, 200, 300, 5, 10, 15]
  const monitor = new Monitor(async (brief) => {
    asked.push(brief)
    const workers = brief ? [] : Array(2000).fill(worker)
    return { workers, missions: [], queues: [], reports: [], done: totals.shift(), failed: 0 }
  })
  while (totals.length > 0) await monitor.read()
  t.deepEqual(asked, [false, true, true, true, true, false])
  t.is(monitor.history.samples.at(-1).done, 315)
})

import { writeFileSync } from 'node:fs'
import test from 'ava'
import { sleep } from 'grain-scheduler'
import { demandByKind } from '../../dist/cluster/autoscale/demand.js'
import { simulate } from './simulated-cluster.mjs'
import { temporaryFolder } from './stand-ins.mjs'

const NODE = 'script = { cores = 1, walltime = "30m" }\n'
const swarm = (n) => `${NODE}scheduler.swarm = ${n}\n`
const elastic = (minimum, maximum) =>
  `${NODE}worker.scale = { minimum = ${minimum}, maximum = ${maximum}, idle = "2m" }\n`

test('a swarm is kept up as its workers expire', async (t) => {
  await simulate(swarm(3), async (cluster) => {
    await sleep('70m')
    t.is(cluster.workers.length, 3)
    t.is(cluster.jobs.length, 9)
    t.deepEqual(cluster.messages('failed'), [])
  })
})

test('a worker with too little time left for the queue makes way for a new one', async (t) => {
  await simulate(swarm(1), async (cluster) => {
    cluster.add(4, { cores: 1, seconds: 15 * 60 })
    await sleep('65m')
    t.is(cluster.done.length, 4)
    t.deepEqual(cluster.messages('failed'), [])
  })
})

test('a draining worker is replaced at once, and is no failure', async (t) => {
  await simulate(swarm(1), async (cluster) => {
    cluster.add(1, { seconds: 600 })
    await sleep('30s')
    cluster.drain(cluster.jobs[0].name)
    await sleep('1m')
    t.is(cluster.workers.length, 2)
    await sleep('15m')
    t.deepEqual([cluster.workers.length, cluster.messages('failed')], [1, []])
  })
})

test('workers follow the queue up to the maximum and back to the minimum', async (t) => {
  await simulate(elastic(1, 4), async (cluster) => {
    await sleep('1m')
    t.is(cluster.jobs.length, 1)
    cluster.add(20, { cores: 1 })
    await sleep('2m')
    t.is(cluster.workers.length, 4)
    await sleep('4m')
    t.deepEqual([cluster.done.length, cluster.workers.length], [20, 4])
    await sleep('3m')
    t.deepEqual([cluster.workers.length, cluster.jobs.length], [1, 4])
  })
})

test('queued batch jobs outlast a short lull, but not a long one', async (t) => {
  await simulate(elastic(0, 4), async (cluster) => {
    cluster.queueTime = Infinity
    cluster.add(2, { cores: 1 })
    await sleep('1m')
    cluster.tasks = []
    const states = () => cluster.jobs.map((job) => job.state)
    await sleep('1m')
    t.deepEqual(states(), ['pending', 'pending'])
    await sleep('2m')
    t.deepEqual(states(), ['ended', 'ended'])
  })
})

test('each kind grows only for the jobs that need it', async (t) => {
  const text = `[kind.gpu]\nscript.gpus = 1\nscale.maximum = 5`
  await simulate(elastic(0, 2) + text, async (cluster) => {
    cluster.add(9, { cores: 1 })
    cluster.add(1, { gpus: 1 })
    await sleep('10s')
    t.deepEqual(
      cluster.jobs.map((job) => job.kind.kind),
      ['default', 'default', 'gpu'],
    )
  })
})

test('demand counts the scarcest resource, and nothing that no kind can run', (t) => {
  const offer = { Node: { N: 16, M: 30 }, Token: { token: 'a' }, Capacity: { V: 2 } }
  const demand = (count, needs) =>
    demandByKind([{ name: 'k', offer, maximum: 99 }], [{ count, needs }]).get('k')
  t.is(demand(33, { cores: 1 }), 3)
  t.is(demand(4, { cores: 9 }), 4)
  t.is(demand(7, { cores: 1, memory: 10 }), 3)
  t.is(demand(5, { slots: 1 }), 3)
  t.is(demand(500, { tokens: ['a'] }), 1)
  for (const needs of [
    { cores: 17 },
    { gpus: 0.5 },
    { tokens: ['b'] },
    { others: { licence: 1 } },
  ]) {
    t.is(demand(1, needs), undefined)
  }
})

test('scale moves the target, and drains idle workers first', async (t) => {
  await simulate(NODE, async (cluster, autoscaler) => {
    await sleep('1m')
    t.is(cluster.jobs.length, 0)
    autoscaler.scale(3)
    cluster.add(1, { seconds: 600 })
    await sleep('1m')
    t.like(autoscaler.status()[0], { present: 3, pending: 0, maximum: 3 })
    autoscaler.scale(1)
    await sleep('15s')
    t.deepEqual(
      cluster.workers.map((worker) => [!!worker.task, !!worker.draining]),
      [[true, false]],
    )
    t.throws(() => autoscaler.scale(-1), { message: /whole numbers/ })
    t.throws(() => autoscaler.scale(1, 'gpu'), { message: /There are: default/ })
  })
})

test('workers that someone else submitted count, and are never drained', async (t) => {
  await simulate(swarm(2), async (cluster, autoscaler) => {
    cluster.strangers = [{ name: 'theirs', kind: 'default', idle: true, draining: false }]
    await sleep('1m')
    t.is(cluster.jobs.length, 1)
    autoscaler.scale(0)
    await sleep('10m')
    t.like(autoscaler.status()[0], { present: 1 })
    t.is(cluster.workers.length, 0)
  })
})

for (const fate of ['crashes', 'flickers', 'hangs']) {
  test(`when every worker ${fate}, submission stops with the job's id, log and last lines`, async (t) => {
    const workdir = temporaryFolder(t)
    writeFileSync(`${workdir}/w.log`, 'starting\nmodule: command not found\n')
    const body = async (cluster, autoscaler) => {
      cluster.fate = fate
      await sleep('2h')
      t.is(cluster.jobs.length, 5 + 3)
      t.true(cluster.jobs.every((job) => job.state === 'ended'))
      const [stopped, ...more] = cluster.messages('stopped')
      t.deepEqual([autoscaler.status()[0].stopped, more], [stopped, []])
      for (const part of ['batch job 107', `${workdir}/w.log`, 'module: command not found']) {
        t.true(stopped.includes(part), part)
      }
      const [a, b, c] = cluster.jobs.slice(5).map((job) => job.at)
      t.true(c - b > b - a, 'the pauses grow')

      cluster.fate = 'works'
      autoscaler.scale(5)
      await sleep('1m')
      t.is(cluster.workers.length, 5)
    }
    await simulate(`${swarm(5)}worker.log_file = "w.log"`, body, { workdir })
  })
}

test('one good worker ends the back-off', async (t) => {
  await simulate(swarm(4), async (cluster) => {
    cluster.fate = 'crashes'
    await sleep('10s')
    cluster.fate = 'works'
    await sleep('5m')
    t.deepEqual([cluster.workers.length, cluster.messages('stopped')], [4, []])
  })
})

test('refused submissions stop, unless jobs of ours show that it is only a limit', async (t) => {
  await simulate(swarm(1), async (cluster, autoscaler) => {
    cluster.submitError = 'Invalid account'
    await sleep('20m')
    t.is(cluster.messages('failed').length, 4)
    t.regex(autoscaler.status()[0].stopped, /Invalid account/)

    cluster.submitError = undefined
    autoscaler.scale(1)
    await sleep('1m')
    cluster.submitError = 'Too many jobs'
    autoscaler.scale(2)
    await sleep('10m')
    cluster.submitError = undefined
    await sleep('11m')
    t.is(cluster.workers.length, 2)
  })
})

test('200 queued jobs cost one query an interval, and are cancelled at the end', async (t) => {
  const cluster = await simulate(swarm(200), async (cluster) => {
    cluster.queueTime = Infinity
    await sleep('61s')
    cluster.queries = []
    await sleep('1m')
  })
  t.deepEqual(cluster.queries, [200, 200, 200, 200])
  t.is(cluster.jobs.filter((job) => job.cancelled).length, 200)
})

test('while status queries fail, workers are still replaced and the outage is told once', async (t) => {
  await simulate(swarm(2), async (cluster) => {
    cluster.statusError = 'Unable to contact the controller'
    await sleep('40m')
    t.deepEqual([cluster.workers.length, cluster.jobs.length], [2, 4])
    t.is(cluster.messages('warning').length, 1)
  })
})

test('a job longer than any allocation is refused, and nothing is submitted', async (t) => {
  await simulate(elastic(0, 4), async (cluster) => {
    cluster.add(1, { cores: 1, seconds: 3600 })
    await sleep('5m')
    t.is(cluster.jobs.length, 0)
    t.regex(cluster.refused.join('|'), /^The job needs 01:00:00, but .* 00:27:00[^|]*$/)
  })
})

test('a job that even new workers cannot take does not burn allocations for ever', async (t) => {
  await simulate(elastic(0, 1), async (cluster) => {
    cluster.queueTime = 21_000
    cluster.add(1, { cores: 1, seconds: 27 * 60 })
    await sleep('1h')
    t.is(cluster.jobs.length, 4)
    t.regex(cluster.messages('stopped')[0], /too little time/)
  })
})

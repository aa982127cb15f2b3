import { writeFileSync } from 'node:fs'
import test from 'ava'
import { currentTime, sleep } from 'grain-scheduler'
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

test('an idle worker stays for as long as it has the only copy of a kept value', async (t) => {
  await simulate(elastic(0, 2), async (cluster) => {
    cluster.add(9, { cores: 1, seconds: 120 })
    await sleep('90s')
    t.is(cluster.workers.length, 2)
    const [{ name }] = cluster.workers
    cluster.holders.add(name)
    await sleep('18m')
    t.deepEqual(
      cluster.workers.map((worker) => worker.name),
      [name],
    )
    cluster.holders.clear()
    await sleep('1m')
    t.is(cluster.workers.length, 0)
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

test('submission resumes by itself after an outage of any length, which is told once', async (t) => {
  await simulate(swarm(2), async (cluster, autoscaler) => {
    cluster.submitError = 'Unable to contact the controller'
    await sleep('3h')
    t.is(cluster.messages('failed').length, 1)
    t.regex(
      autoscaler.warnings().join('|'),
      /^Cannot submit .* keep trying. Unable to contact[^|]*$/,
    )
    cluster.submitError = undefined
    await sleep('3m')
    t.deepEqual([cluster.workers.length, autoscaler.warnings()], [2, []])
  })
})

for (const [how, isFindable] of [
  ['found in the queue', true],
  ['recognised when its worker connects', false],
]) {
  test(`a job that was queued in spite of an error is ${how}, and drained`, async (t) => {
    await simulate(elastic(0, 1), async (cluster) => {
      if (!isFindable) cluster.find = undefined
      cluster.queueTime = isFindable ? 300_000 : 1000
      cluster.falseErrors = 1
      cluster.add(1, { cores: 1 })
      await sleep('12m')
      t.deepEqual([cluster.done.length, cluster.jobs.length, cluster.workers.length], [1, 1, 0])
    })
  })
}

test('workers that die under their jobs never stop submission, but slow it in the end', async (t) => {
  await simulate(swarm(1), async (cluster) => {
    cluster.fate = 'is killed'
    await sleep('5m')
    t.true(cluster.jobs.length > 6)
    t.deepEqual(cluster.messages('failed'), [])
    await sleep('2h')
    t.true(cluster.jobs.length < 40)
    t.regex(cluster.messages('failed')[0], /died under their jobs/)
    cluster.fate = 'works'
    await sleep('12m')
    t.deepEqual([cluster.workers.length, cluster.messages('stopped')], [1, []])
  })
})

for (const detail of ['PREEMPTED', 'NODE_FAIL', 'CANCELLED']) {
  test(`new workers that end as ${detail} are no failures`, async (t) => {
    await simulate(swarm(1), async (cluster) => {
      Object.assign(cluster, { fate: 'flickers', endDetail: detail })
      await sleep('10m')
      t.true(cluster.jobs.length > 10)
      t.deepEqual(cluster.messages('failed'), [])
    })
  })
}

test('a job that is requeued keeps its place in the queue, and is still ours', async (t) => {
  await simulate(swarm(1), async (cluster, autoscaler) => {
    await sleep('40s')
    Object.assign(cluster.jobs[0], { state: 'pending', start: currentTime() + 600_000 })
    await sleep('5m')
    t.like(autoscaler.awaited(), [{ id: '100', state: 'pending', reason: 'Priority' }])
    await sleep('6m')
    t.deepEqual([cluster.jobs.length, cluster.workers.length], [1, 1])
    autoscaler.scale(0)
    await sleep('1m')
    t.is(cluster.workers.length, 0)
  })
})

test('a worker that is out of service is replaced on another node', async (t) => {
  await simulate(swarm(1), async (cluster) => {
    await sleep('2m')
    cluster.jobs[0].sick = true
    await sleep('1m')
    t.deepEqual(
      cluster.workers.map(({ node }) => node),
      ['b'],
    )
  })
})

test('the try after a death in the set-up avoids that node, unless there is no other', async (t) => {
  for (const [nodes, expected] of [
    [['a', 'b'], 'b'],
    [['a'], 'a'],
  ]) {
    await simulate(swarm(1), async (cluster) => {
      Object.assign(cluster, { nodes, fate: 'crashes' })
      await sleep('10s')
      cluster.fate = 'works'
      await sleep('3m')
      t.like(cluster.workers, [{ node: expected }])
    })
  }
})

test('each reason for pending is told once, and a stuck job is replaced after a cure', async (t) => {
  await simulate(swarm(2), async (cluster, autoscaler) => {
    cluster.queueTime = Infinity
    await sleep('5m')
    t.deepEqual(cluster.messages('notice'), [], 'no job waits for them')
    cluster.add(1, { cores: 1 })
    await sleep('5m')
    t.deepEqual(cluster.messages('notice'), [
      "Batch jobs 100, 101 wait in the batch system's queue: Priority.",
    ])
    cluster.pending = { detail: 'PartitionTimeLimit', stuck: true }
    await sleep('1h')
    t.regex(
      cluster.messages('warning').join('|'),
      /^[^|]* not clear by itself: PartitionTime[^|]*$/,
    )
    cluster.queueTime = 1000
    autoscaler.scale(2)
    await sleep('1m')
    t.deepEqual([cluster.workers.length, autoscaler.warnings()], [2, []])
  })
})

test('a request that fits no kind is told with both amounts', async (t) => {
  const text = `script.memory = 4\n${elastic(0, 1).replace(NODE, 'script.cores = 1\n')}kind.big.script.cores = 8`
  for (const [needs, message] of [
    [{ memory: 4 }, /need 4 GB of memory, and a worker of kind default offers 3 GB of memory/],
    [{ cores: 9 }, /need 9 cores, .* default offers 1 core; .* big offers 8 cores/],
    [{ gpus: 1 }, /need 1 GPU, .* offers 0 GPUs/],
    [{ tokens: ['x'] }, /need Token\(x\)/],
    [{ cores: 2 }, /kind big, which is not scaled/],
  ]) {
    await simulate(text, async (cluster) => {
      cluster.add(1, needs)
      await sleep('5m')
      t.deepEqual([cluster.jobs.length, cluster.messages('warning').length], [0, 1])
      t.regex(cluster.messages('warning')[0], message)
    })
  }
})

test('a job that fits only if start-up took no time is told so, and holds no others up', async (t) => {
  await simulate(elastic(0, 1), async (cluster) => {
    Object.assign(cluster, {
      queueTime: 21_000,
      offers: { cores: 1, memory: 1, gpus: 0, seconds: 1600 },
    })
    cluster.add(1, { cores: 1, seconds: 27 * 60 })
    await sleep('30m')
    t.is(cluster.jobs.length, 2)
    t.regex(cluster.messages('warning')[0], /need 00:27:00 .* once it has started, 00:26:40/)
    cluster.add(1, { cores: 1 })
    await sleep('3m')
    t.is(cluster.done.length, 1)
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

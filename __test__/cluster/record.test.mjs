import { cpSync, readdirSync, writeFileSync } from 'node:fs'
import test from 'ava'
import { sleep } from 'grain-scheduler'
import { manualRecordFor } from '../../dist/cluster/autoscale/manual-record.js'
import { recordFor } from '../../dist/cluster/autoscale/record.js'
import { simulate } from './simulated-cluster.mjs'
import { temporaryFolder } from './stand-ins.mjs'

const ADDRESS = 'edge:///srv/lab/edge'
const WRITTEN = 29_963_699 * 60_000

/** Makes a copy of a fixture the data folder, as it is a minute after the fixture was written. */
function stored(t, fixture) {
  const folder = (process.env.XDG_DATA_HOME = temporaryFolder(t))
  if (fixture) cpSync(new URL(`fixtures/${fixture}`, import.meta.url), folder, { recursive: true })
  const { now } = Date
  Date.now = () => WRITTEN + 60_000
  t.teardown(() => (Date.now = now))
  return `${folder}/grain/batch-jobs`
}

test.serial('the batch jobs and the limits in a record of format 1 are taken over', async (t) => {
  stored(t, 'record-1')
  const check = async (cluster, autoscaler) => {
    cluster.status = async (jobs) => jobs.map(() => ({ state: 'pending', detail: 'Priority' }))
    cluster.cancel = async (jobs) => (cluster.cancelled = jobs)
    await sleep('1m')
    t.like(autoscaler.status(), [{ minimum: 2, maximum: 5, pending: 2 }])
  }
  const cluster = await simulate('system = "slurm"', check, { memory: recordFor(ADDRESS) })
  t.deepEqual(cluster.jobs, [])
  t.deepEqual(cluster.cancelled, [
    { id: '4101', cluster: 'west', name: 'w025923-rhfl', logFile: '/dev/null' },
    { id: '4102', cluster: 'west', name: 'w025923-rhfm', logFile: '/dev/null' },
  ])
})

test.serial('a successor finds the job whose submission its predecessor died in', async (t) => {
  stored(t)
  const unconfirmed = [{ name: 'w1' }]
  recordFor(ADDRESS).save([{ kind: 'default', system: '["slurm",null]', jobs: [], unconfirmed }])
  const check = async (cluster, autoscaler) => {
    cluster.jobs.push({ id: '100', name: 'w1', state: 'pending', start: Infinity })
    await sleep('5m')
    t.like(autoscaler.awaited(), [{ id: '100', name: 'w1' }])
    t.is(cluster.jobs.length, 1)
  }
  await simulate('system = "slurm"\nscheduler.swarm = 1', check, { memory: recordFor(ADDRESS) })
})

test.serial("format 1 of grain up's notes opens, beside files that cannot be read", (t) => {
  const folder = stored(t, 'up-1')
  const notes = `${folder}/${readdirSync(folder)[0]}`
  writeFileSync(`${notes}/cut.json`, '{"vers')
  writeFileSync(`${notes}/later.json`, '{"version":2,"job":{"id":"9"}}')
  const entries = [
    ...manualRecordFor(ADDRESS)
      .load(() => false)
      .values(),
  ]
  t.is(entries.length, 1)
  t.like(entries[0], { kind: 'gpu', job: { id: '4103', name: 'w1' }, hasConnected: false })
  t.is(readdirSync(notes).length, 3)
})

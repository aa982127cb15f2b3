// What the commands, the dashboard and missions say of batch jobs whose workers have not come.
import test from 'ava'
import { ask } from '../dashboard/watching.mjs'
import { until } from '../programs.mjs'
import { Site } from './site.mjs'
import { stuckSlurm } from './stand-in-slurm.mjs'
import { writeCommand } from './stand-ins.mjs'

const WHERE = 'return where.with(Cores(1))()'
const NEVER = /Batch job 90000001 waits for a reason that will not clear .*: PartitionTimeLimit/

test('a job of grain up that can never start is shown everywhere, with its reason', async (t) => {
  const site = stuckSlurm(t)
  site.write('state', 'PENDING|PartitionTimeLimit')
  await site.output('up')
  const row = /^90000001 +w\S+ +default +grain up +pending +PartitionTimeLimit$/m
  const early = await site.grain(['ls']).ended
  t.is(early.code, 1, 'there is no scheduler yet')
  t.regex(early.stdout, row)

  const mission = site.mission(WHERE, { run: '{ dashboard: true }' })
  await mission.said(NEVER)
  const text = await site.output('ls')
  t.regex(text, row)
  t.regex(text, NEVER)
  const [url] = await mission.said(/http:\S+/)
  const batch = await until(async () => {
    const { snapshot } = JSON.parse((await ask(url, '/state')).body)
    return snapshot.batch.warnings.length > 0 && snapshot.batch
  })
  t.like(batch.batchJobs, [{ id: '90000001', reason: 'PartitionTimeLimit', stuck: true }])
  await site.mission(WHERE).said(NEVER)
  t.false(site.events.some((event) => event.startsWith('cancelled')))
})

test('a worker of grain up that dies in its set-up is reported with its log, in plain text', async (t) => {
  const setup = `'''printf '\\033[31mno module\\033[0m orca\\007\\n'; exit 9'''`
  const site = new Site(t, `script.setup_cleanup = ${setup}`)
  const [, name] = /^Submitted (\S+)/.exec(await site.output('up'))
  const report = new RegExp(`ended before it connected.*${name}.log, ends:\nno module orca\\\\x07`)
  await site.mission(WHERE).said(report)
  t.regex(await site.output('ls'), report)
})

test('a worker of grain up that has served and left is no failure to the next scheduler', async (t) => {
  const site = new Site(t, 'script.cores = 1\nscheduler.enabled = false')
  const [, name] = /^Submitted (\S+)/.exec(await site.output('up'))
  t.is(await site.mission(WHERE).value(), name)
  await until(() => site.read(`${name}.log`).endsWith('done\n'))
  t.like(await site.grain(['ls']).ended, { code: 1, stdout: '' })
})

test('grain up finds a job that was queued in spite of an error', async (t) => {
  const site = stuckSlurm(t)
  const note = `for script; do :; done; sed -n 's/^#SBATCH -J /90000007|/p' "$script" >queue`
  writeCommand(site.folder, 'sbatch', `${note}; echo 'Socket timed out' >&2; exit 1`)
  writeCommand(site.folder, 'squeue', 'cat queue')
  const { code, stdout, stderr } = await site.grain(['up']).ended
  t.is(code, 0)
  t.regex(stdout, /as job 90000007/)
  t.regex(stderr, /queued in spite of this[^]*Socket timed out/)
  writeCommand(site.folder, 'squeue', '')
  t.like(await site.grain(['up']).ended, { code: 1, stdout: '' })
})

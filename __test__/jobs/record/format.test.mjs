// format-1 is a stored record, and every release must read it. Never write it again. Its third run
// was killed on another machine, and most of that run's jobs have been cut out for size.
import { appendFileSync, cpSync, readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import test from 'ava'
import { grain, project } from '../../programs.mjs'
import { listJobs, logs } from './reading.mjs'

const STORED = fileURLToPath(new URL('format-1', import.meta.url))

test('a record of format 1 is read whole', async (t) => {
  const jobs = await listJobs(t, STORED, '--run', 'all')
  t.is(
    jobs.map(({ id, state, cached }) => `${id} ${cached ? 'cached' : state}`).join(', '),
    '1.1 done, 1.2 failed, 1.3 done, 1.4 done, 1.5 cancelled, 2.1 cached, 2.2 failed, 2.3 cached, ' +
      '2.4 cached, 2.5 done, 3.1 done, 3.2 done, 3.1011 running',
  )
  t.like(jobs[2], {
    name: 'query',
    args: "sqlite3 -bail :memory: '.read queries/3-large.sql'",
    resources: 'Cores(1) & Memory(0.5GB)',
    worker: 'w042230-xft2',
    attempts: 2,
    waited: 65,
    usage: { wall: 4568.787848, cpu: 1366.14, peakMemory: 226_709_504 },
    history: [{ worker: 'w042230-xft1', error: { name: 'OutOfMemoryError' } }, { error: null }],
  })
  t.like(await listJobs(t, STORED, '--summary'), [{ done: 12, summed: 10 }, { running: 1 }])
  t.is((await logs(t, STORED, '1.3')).stdout, '200000\n')
  t.regex(
    (await logs(t, STORED, '1.2')).stderr,
    /^Parse error[^]*\ngrain: 1\.2 failed: .* code 1\n$/,
  )
})

test('damage and later formats are named, and cost only what they touch', async (t) => {
  const folder = join(project(t), 'record')
  cpSync(STORED, folder, { recursive: true })
  const file = join(folder, 'run-2.v1.jobs')
  const [header, ...events] = readFileSync(file, 'utf8').split('\n')
  writeFileSync(file, [header, '\0\0\0', '{"type":"future","job":1}', ...events].join('\n'))
  appendFileSync(file, '{"type":"end","jo')
  writeFileSync(join(folder, 'run-4.v2.jobs'), '')
  const { code, stdout, stderr } = await grain(t, ['jobs', folder, '--json', '--run', '2']).ended
  t.is(code, 0)
  t.is(stdout.trim().split('\n').length, 5)
  t.regex(stderr, /Run 4 .* has format 2, .*\n.*Run 2 has damaged lines, which are ignored: 1\./)

  truncateSync(join(folder, 'run-1.v1.output'), 4)
  const cut = await logs(t, folder, '1.1')
  t.like(cut, { code: 1, stdout: '3338' })
  t.regex(cut.stderr, /cut short/)
})

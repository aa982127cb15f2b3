import test from 'ava'
import { Cores, openMission, run } from 'grain-scheduler'
import { grain, program, until } from '../programs.mjs'
import { echo, explode, linger } from './functions.mjs'
import { addIdleWorkers, ask, stateWhen } from './watching.mjs'

async function watchedMission(t, options) {
  const mission = await openMission({ local: Cores(1), dashboard: true, ...options })
  t.teardown(() => mission.close({ cancel: true }))
  return mission
}

test('the page, its data and the metrics need the token', async (t) => {
  const { dashboard } = await watchedMission(t)
  const [, token] = /^http:\/\/127\.0\.0\.1:\d+\/\?token=([\w-]{24})$/.exec(dashboard)
  for (const path of ['/', '/state', '/metrics']) {
    t.is((await ask(dashboard, path)).code, 200)
    for (const search of [
      '',
      '?token=',
      `?token=${token.slice(1)}`,
      `?token=${token}x`,
      '?token=%',
    ])
      t.like(await ask(dashboard, path, { search }), { code: 403 })
  }
  const bearing = (word) =>
    ask(dashboard, '/metrics', { search: '', headers: { authorization: `Bearer ${word}` } })
  t.is((await bearing(token)).code, 200)
  t.is((await bearing('wrong')).code, 403)
})

test('it answers only to loopback names, only reads, and serves only its own files', async (t) => {
  const { dashboard } = await watchedMission(t)
  const named = async (host) => (await ask(dashboard, '/state', { headers: { host } })).code
  t.is(await named('localhost:9000'), 200)
  t.is(await named('rebound.test'), 403)
  t.is(await named('127.0.0.1.rebound.test:80'), 403)
  t.is((await ask(dashboard, '/state', { method: 'POST' })).code, 405)
  for (const path of ['/../server.js', '//', '/constructor'])
    t.is((await ask(dashboard, path)).code, 404)
  const { headers } = await ask(dashboard, '/')
  t.regex(headers['content-security-policy'], /^default-src 'none'; script-src 'self';/)
  t.is(headers['referrer-policy'], 'no-referrer')
})

test('it shows the workers, why jobs wait, and failures with their stacks and causes', async (t) => {
  const mission = await watchedMission(t, { name: 'a "b"\\\n', listen: 'tcp://127.0.0.1:0' })
  await addIdleWorkers(t, mission.address, ['spare'])
  await mission.enter(async () => {
    await echo(1)
    await explode('boom').catch(() => {})
    linger()
    linger()
  })
  const { snapshot, totals } = await stateWhen(
    mission.dashboard,
    (state) => state.snapshot.queue.length > 0 && state.totals.missions[0].running === 1,
  )
  t.like(totals, { done: 1, failed: 1 })
  t.like(snapshot.workers, [
    { name: 'local', running: 1, timeLeft: null, resources: [['cores', 1, 1]] },
    { name: 'spare', running: 0, resources: [['licences', 0, 4]] },
  ])
  t.like(snapshot.queue, [{ request: 'Cores(1)', jobs: 1, reason: 'waiting for busy cores' }])
  t.like(snapshot.failures, [
    { job: 'explode', worker: 'local', mission: 'a "b"\\\n', message: 'RangeError: boom' },
  ])
  t.regex(snapshot.failures[0].stack, /functions\.mjs:\d+[^]*the root cause/)

  const lines = (await ask(mission.dashboard, '/metrics')).body.split('\n')
  for (const line of [
    '# TYPE grain_jobs_done_total counter',
    'grain_jobs_done_total 1',
    'grain_jobs_queued 1',
    'grain_store_bytes{place="memory"} 0',
    'grain_moved_bytes_total{way="direct"} 0',
    'grain_workers{state="active"} 2',
    'grain_resource_held{resource="cores"} 1',
    'grain_resource_offered{resource="licences"} 4',
    String.raw`grain_mission_jobs_running{mission="a \"b\"\\\n",id="${totals.missions[0].id}"} 1`,
  ])
    t.true(lines.includes(line), line)
  await stateWhen(mission.dashboard, ({ series }) => series.usage.cores.at(-1) > 0.999)
})

test('a port that is taken or wrong is refused, and the port is free after the mission', async (t) => {
  const first = await watchedMission(t)
  const port = Number(new URL(first.dashboard).port)
  await t.throwsAsync(
    run(() => {}, { dashboard: { port } }),
    { message: /cannot have port \d+: .*EADDRINUSE.*Choose another/ },
  )
  for (const dashboard of ['yes', 80, null, { port: 65_536 }, { port: 1.5 }, { host: '::' }])
    await t.throwsAsync(
      run(() => {}, { dashboard }),
      { message: /option dashboard of run/ },
    )
  await first.close()
  const url = await run((mission) => mission.dashboard, { dashboard: { port } })
  t.is(new URL(url).port, `${port}`)
  t.is(await run((mission) => mission.dashboard), undefined)
})

test('the URL is printed, and an open dashboard does not keep the program alive', async (t) => {
  const source = `import { openMission } from 'grain-scheduler'
    console.log((await openMission({ dashboard: true })).dashboard)`
  const env = { GRAIN_DASHBOARD_TOKEN: 'chosen-by-the-user' }
  const { code, stdout, stderr } = await program(t, source, { env }).ended
  t.is(code, 0)
  t.regex(stdout, /\?token=chosen-by-the-user\n$/)
  t.is(stderr, `grain: the dashboard is at ${stdout}`)
  const weak = await program(t, source, { env: { GRAIN_DASHBOARD_TOKEN: 'short' } }).ended
  t.regex(weak.stderr, /GRAIN_DASHBOARD_TOKEN must be at least 16/)
})

test('grain dashboard shows the failures of other programs, and follows the next scheduler', async (t) => {
  const first = await openMission({ local: Cores(1), listen: 'tcp://127.0.0.1:0' })
  t.teardown(() => first.close())
  const { address } = first
  await first.enter(() => explode('before anyone watched').catch(() => {}))
  const command = grain(t, ['dashboard', '--url', address])
  const [url] = await command.said(/http:\S+(?=\n)/)
  const { snapshot } = await stateWhen(url, () => true)
  t.like(snapshot.failures, [{ message: 'RangeError: before anyone watched' }])

  await first.close()
  await until(async () => (await ask(url, '/metrics')).body.endsWith('grain_scheduler_up 0\n'))
  const second = await openMission({ listen: address, name: 'second' })
  t.teardown(() => second.close())
  await stateWhen(url, ({ totals, trouble }) => !trouble && totals.missions[0]?.name === 'second')
  command.child.kill('SIGINT')
  t.is((await command.ended).code, 0)
  await second.close()

  const alone = await grain(t, ['dashboard', '--url', address]).ended
  t.is(alone.code, 1)
  t.regex(alone.stderr, /No scheduler answers/)
  t.is((await grain(t, ['dashboard', '--url', address, '--port', '70000']).ended).code, 2)
})

test('a mission that dies of a failure has reported it to the shared scheduler', async (t) => {
  const host = await watchedMission(t, { listen: 'tcp://127.0.0.1:0' })
  const source = `import { Cores, delayed, run } from 'grain-scheduler'
    const fail = delayed(function fail() { throw new Error('last words') }).with(Cores(1))
    await run(() => fail(), { name: 'guest' })`
  const files = { 'grain.toml': `head.listen = "${host.address}"` }
  t.is((await program(t, source, { files }).ended).code, 1)
  const state = await stateWhen(
    host.dashboard,
    ({ totals }) => totals.failed === 1 && totals.missions.length === 1,
  )
  t.like(state.snapshot.failures, [{ mission: 'guest', job: 'fail', message: 'Error: last words' }])
})

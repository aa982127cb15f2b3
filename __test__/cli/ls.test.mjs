import test from 'ava'
import { Site } from '../cluster/site.mjs'

test('ls shows what is free, the missions, and why jobs wait', async (t) => {
  const site = new Site(t)
  const res = { Node: { N: 2, M: 8 }, WTime: { T: '2:00:00' }, Token: { token: 'fast' } }
  const worker = site.worker('big\x1b[31m', res)
  site.mission(
    `await each([held.with(Cores(2))(1), held.with(Cores(2))(2), where.with(Gpus(1))()])`,
    { run: `{ name: 'survey' }` },
  )
  await site.saw('began 1')

  const text = await site.output('ls')
  t.true(text.startsWith(`Scheduler at ${site.address} (process ${site.daemons[0]} on `))
  t.regex(text, /^WORKER +HOST +STATE +JOBS +FREE\/TOTAL +TIME LEFT$/m)
  t.regex(text, /^big\\x1b\[31m +\S+ +active +1 +0\/2 cores, 8\/8 GB, Token\(fast\) +01:5\d:\d\d$/m)
  t.regex(text, /^survey +0 +1 +2 +0 +0$/m)
  t.regex(text, /^1 +\S*Cores\(2\) +survey +waiting for busy cores$/m)
  t.regex(text, /^1 +\S*\(1\) +survey +no worker has any gpus$/m)

  const listing = JSON.parse(await site.output('ls', '--json', '--url', site.address))
  t.like(listing, {
    address: site.address,
    pid: site.daemons[0],
    workers: [{ pid: worker.pid, running: 1, free: { cores: 0, memory: 8 }, total: { cores: 2 } }],
    missions: [{ name: 'survey', running: 1, queued: 2 }],
    scaling: [],
  })
  t.deepEqual(listing.queue.map(({ reason }) => reason).toSorted(), [
    'no worker has any gpus',
    'waiting for busy cores',
  ])
})

test('ls --watch follows the scheduler until Ctrl-C', async (t) => {
  const site = new Site(t)
  await site.grain(['scheduler']).said(/listens/)
  const watch = site.grain(['ls', '--watch'])
  await watch.said(/No workers.*\n\nNo missions/)
  site.worker('late')
  await watch.said(/^late /m)
  watch.child.kill('SIGINT')
  t.is((await watch.ended).code, 0)
})

test('ls answers while the mission that hosts the scheduler is computing', async (t) => {
  const site = new Site(t, 'scheduler.enabled = false')
  site.mission(`note('busy'); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)`)
  await site.saw('busy')
  t.regex(await site.output('ls'), /^main1.mjs /m)
})

test('quit lets the matching workers finish, and with -f moves their jobs', async (t) => {
  const site = new Site(t)
  const on = (token) => ({ Cores: { N: 1 }, Token: { token } })
  const [polite, forced] = [site.worker('a1', on('a')), site.worker('b1', on('b'))]
  const mission = site.mission(`return each(['a', 'b'].map((x) => held.with(Token(x))(x)))`)
  await Promise.all([site.saw('began a'), site.saw('began b')])

  const none = await site.grain(['quit', 'c*']).ended
  t.like(none, { code: 1, stderr: "grain: No worker's name matches c*. See `grain ls`.\n" })
  t.is(await site.output('quit', 'a?'), 'a1 quits after its 1 running job(s)\n')
  t.is(await site.output('quit', '-f', 'b*'), 'b1 quits\n')
  t.is((await forced.ended).code, 0)
  t.regex(await site.output('ls'), /^a1 +\S+ +draining/m)
  site.worker('b2', on('b'))
  await site.saw('began b', 2)
  site.write('go')
  t.deepEqual(await mission.value(), ['a', 'b'])
  t.is((await polite.ended).code, 0)
  t.is(site.events.filter((event) => event === 'began a').length, 1)
})

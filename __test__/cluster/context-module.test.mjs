import test from 'ava'
import { Site } from './site.mjs'

const LOOK = `const look = delayed(() => currentJob().context)\n`

function siteWith(t, settings, source) {
  const header = `import { openNursery } from 'grain-scheduler'\nimport { gate, note } from './jobs.mjs'\n`
  return new Site(t, `scheduler.enabled = false\n${settings}`, {
    files: { 'context.mjs': header + source },
  })
}

test('a context is set up once for the branches and once in a runner, and cleaned up', async (t) => {
  const site = siteWith(
    t,
    'contextmod = "context.mjs"\nscript.cores = 1',
    `
    export default async (use) => {
      note('open ' + process.pid)
      await use(process.pid)
      note('close ' + process.pid)
    }`,
  )
  await site.output('up')
  const main = `${LOOK}const leaf = look.with(Cores(1))
    console.log(JSON.stringify(await run(() => each([look(), leaf(), leaf()]))))`
  const mission = site.node([site.script(main)])
  const [branch, first, second] = JSON.parse((await mission.ended).stdout)
  t.deepEqual([branch, second], [mission.pid, first])
  await site.saw(`close ${first}`)
  t.deepEqual(
    site.events.toSorted(),
    [branch, first].flatMap((pid) => [`open ${pid}`, `close ${pid}`]).toSorted(),
  )
})

for (const [fault, source, message] of [
  ['throws', `export default () => { throw new Error('no licence') }`, /no licence/],
  ['never calls use', `export default async () => {}`, /context.mjs ended without calling use/],
  ['has no default export', `export const setUp = 1`, /context.mjs needs a default export/],
]) {
  test(`a context module that ${fault} fails the jobs with the reason`, async (t) => {
    const site = siteWith(t, '', source)
    site.worker('w', undefined, { args: ['--context', 'context.mjs'] })
    const { code, stderr } = await site.mission('await where.with(Cores(1))()').ended
    t.is(code, 1)
    t.regex(stderr, message)
  })
}

const FRAGILE = `
  import { rmSync } from 'node:fs'
  export default (use) => openNursery(async (nursery) => {
    note('open')
    nursery.startSoon(async () => {
      await gate('break')
      rmSync('break')
      throw new Error('the helper died')
    })
    await use('ready')
    nursery.cancelScope.cancel()
  })`

test('when a context breaks under a job, the job runs again in a new one', async (t) => {
  const site = siteWith(t, '', FRAGILE)
  site.worker('w', undefined, { args: ['--context', 'context.mjs'] })
  const mission = site.mission('return held.with(Cores(1))(1)')
  await site.saw('began 1')
  site.write('break')
  await site.saw('began 1', 2)
  site.write('go')
  t.is(await mission.value(), 1)
  t.is(site.events.filter((event) => event === 'open').length, 2)
  t.regex(mission.output.stderr, /the helper died/)
})

test("when the mission's own context breaks, the mission fails", async (t) => {
  const site = siteWith(t, 'head.contextmod = "context.mjs"', FRAGILE)
  const mission = site.mission(`note('running'); await where.with(Cores(1))()`)
  await site.saw('running')
  site.write('break')
  const { code, stderr } = await mission.ended
  t.is(code, 1)
  t.regex(stderr, /the helper died/)
})

// The dashboard's page in headless Chromium, which is found on the PATH or through CHROMIUM.
import test from 'ava'
import { Cores, openMission } from 'grain-scheduler'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { stuckSlurm } from '../cluster/stand-in-slurm.mjs'
import { echo, explode, linger } from '../dashboard/functions.mjs'
import { addIdleWorkers } from '../dashboard/watching.mjs'
import { gated, quiet } from '../jobs/record/functions.mjs'
import { project } from '../programs.mjs'

const MARKUP = '<img src=x onerror=alert(1)><b>bold</b>'
let browser

test.before(async () => {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'))
  const executablePath = process.env.CHROMIUM ?? onPath.find((file) => existsSync(file))
  if (!executablePath) throw new Error('Install chromium, or name its executable in CHROMIUM.')
  const off = ['gpu', 'quic', 'background-networking', 'component-update', 'sync']
  browser = await chromium.launch({ executablePath, args: off.map((name) => `--disable-${name}`) })
})
test.after.always(() => browser?.close())

async function watch(t, options) {
  const mission = await openMission({
    local: Cores(1),
    listen: 'tcp://127.0.0.1:0',
    dashboard: true,
    ...options,
  })
  t.teardown(() => mission.close({ cancel: true }))
  const page = await browser.newPage()
  t.teardown(() => page.close())
  page.setDefaultTimeout(90_000)
  const complaints = []
  const origins = new Set()
  page.on('pageerror', (error) => complaints.push(error.message))
  page.on('console', (message) => complaints.push(message.text()))
  page.on('request', (request) => origins.add(new URL(request.url()).origin))
  await page.goto(mission.dashboard)
  return { mission, page, complaints, origins }
}

test.serial(
  'the page follows a run, shows markup as text, and loads nothing from outside',
  async (t) => {
    const { mission, page, complaints, origins } = await watch(t, { name: MARKUP })
    await page.getByText('No job has failed.').waitFor()
    await addIdleWorkers(t, mission.address, [MARKUP])
    await mission.enter(async () => {
      await echo(1)
      await explode(MARKUP).catch(() => {})
      linger()
      linger()
    })
    await page.locator('#queue').getByText('waiting for busy cores').waitFor()
    await page.locator('#failures summary').click()
    t.true(
      (await page.locator('#failures pre').innerText()).startsWith(
        `RangeError: ${MARKUP}\n    at `,
      ),
    )
    for (const id of ['#title', '#missions', '#workers', '#failures summary'])
      t.true((await page.locator(id).textContent()).includes(MARKUP), id)
    t.is(await page.locator('main img, main b, h1 b').count(), 0)
    await page.locator('#utilisation .u-value', { hasText: '100%' }).waitFor()
    t.deepEqual((await page.locator('dd').allTextContents()).slice(1), ['1', '1', '1', '1', '2'])

    await page.waitForResponse(/state/)
    await page.waitForResponse(/state/)
    t.true(await page.locator('#failures pre').isVisible(), 'an open stack outlives updates')
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor')
    const light = await background()
    await page.emulateMedia({ colorScheme: 'dark' })
    t.not(await background(), light)
    t.deepEqual(complaints, [])
    t.deepEqual([...origins], [new URL(mission.dashboard).origin])

    await mission.close({ cancel: true })
    await page.getByText('These are the last figures.').waitFor()
    t.is(await page.locator('#done').textContent(), '1')
  },
)

test.serial('among 2,000 workers, one can be found by page, order, filter or map', async (t) => {
  const { mission, page, complaints } = await watch(t, { local: false })
  await page.getByText('No worker has joined.').waitFor()
  await addIdleWorkers(
    t,
    mission.address,
    Array.from({ length: 2000 }, (_, index) => `node-${index + 1}`),
  )
  await page.getByText('1–12 of 2,000').waitFor()
  const names = () =>
    page.locator('#workers .name').evaluateAll((cells) => cells.map((cell) => cell.firstChild.data))
  t.is(await page.locator('#map i').count(), 2000)
  await page.getByRole('button', { name: 'Next' }).click()
  t.is((await names())[0], 'node-13')
  await page.getByRole('button', { name: 'Time left' }).dblclick()
  t.deepEqual((await names()).slice(0, 2), ['node-2000', 'node-1999'])
  await page.getByRole('searchbox').fill('node-1234')
  t.deepEqual(await names(), ['node-1234'])
  await page.locator('#map i').nth(6).click()
  t.deepEqual(await names(), ['node-7'])
  t.deepEqual(complaints, [])
})

test.serial('the page lists a batch job that waits, with its reason as text', async (t) => {
  const site = stuckSlurm(t)
  site.write('state', 'PENDING|JobHeldUser <b>')
  await site.output('up')
  await site.grain(['scheduler']).said(/listens/)
  const [url] = await site.grain(['dashboard']).said(/http:\S+/)
  const page = await browser.newPage()
  t.teardown(() => page.close())
  await page.goto(url)
  await page.locator('#batch-jobs').getByText('JobHeldUser <b>').waitFor({ timeout: 90_000 })
  t.regex(await page.locator('#batch-warnings').innerText(), /90000001 .* will not clear/)
})

test.serial("with a record, the page shows a job's output and error as text", async (t) => {
  const { mission, page, complaints } = await watch(t, { record: project(t) })
  await page.getByText('No job is running, and none has failed.').waitFor()
  await mission.enter(async () => {
    await explode(MARKUP).catch(() => {})
    await quiet('loud')
    gated('never')
  })
  await page.locator('#jobs summary', { hasText: 'RangeError' }).click()
  await page.locator('#jobs pre', { hasText: `RangeError: ${MARKUP}` }).waitFor()
  await page.locator('#jobs summary', { hasText: 'running' }).click()
  await page.locator('#jobs pre', { hasText: 'waiting' }).waitFor()
  t.is(await page.locator('#functions tr').count(), 3)
  t.is(await page.locator('#jobs img, #jobs b').count(), 0)
  t.deepEqual(complaints, [])
})

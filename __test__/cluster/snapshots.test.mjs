import { rmSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Site } from './site.mjs'

const jobSource = (version) => `
  import { delayed } from 'grain-scheduler'
  import { part } from './part.mjs'
  export const versions = delayed(() => 'job ${version}, ' + part)`
const partSource = (version) => `export const part = 'part ${version}'`

const CHANGES = [
  ["the job's file is edited", (site) => site.write('job.mjs', jobSource(2)), 'job 2, part 1\n'],
  ['its import is edited', (site) => site.write('part.mjs', partSource(2)), 'job 1, part 2\n'],
  ['both are deleted', (site) => ['job.mjs', 'part.mjs'].map((f) => rmSync(join(site.folder, f)))],
]

for (const [change, apply, edited] of CHANGES) {
  test(`a worker that joins after ${change} runs the code that the mission began with`, async (t) => {
    const files = { 'job.mjs': jobSource(1), 'part.mjs': partSource(1) }
    const site = new Site(t, '', { files })
    const main = site.script(`
      import { versions } from './job.mjs'
      console.log(await run(() => versions.with(Cores(1))()))`)
    const mission = site.node([main])
    await site.status(({ queues }) => queues.length === 1)
    apply(site)
    const next = edited && site.node([main])
    site.worker('late')
    t.like(await mission.ended, { code: 0, stdout: 'job 1, part 1\n' })
    // A mission that begins after the edit has the new code, on that same worker.
    if (next) t.is((await next.ended).stdout, edited)
  })
}

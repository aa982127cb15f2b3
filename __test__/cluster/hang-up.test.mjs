import test from 'ava'
import { GRAIN, start } from '../programs.mjs'
import { Site } from './site.mjs'

const onLinux = process.platform === 'linux' ? test : test.skip

function mission(site) {
  return site.script(`
    note('mission ' + process.pid)
    note('got ' + (await run(() => held.with(Cores(1))(1), { config: false })))`)
}

for (const through of ['node', 'grain start --local']) {
  test(`under nohup ${through}, a mission finishes after a hang-up of its process group`, async (t) => {
    const site = new Site(t)
    const main = mission(site)
    site.configure(`head.cmd = "'${process.execPath}' ${main}"`)
    const args = through === 'node' ? [main] : [GRAIN, 'start', '--local']
    const options = { cwd: site.folder, detached: true }
    const { pid, ended } = start(t, 'nohup', [process.execPath, ...args], options)
    await site.saw('began 1')
    process.kill(-pid, 'SIGHUP')
    site.write('go')
    t.like(await ended, { code: 0 })
    t.deepEqual(site.events.slice(1), ['began 1', 'ended 1', 'got 1'])
  })
}

onLinux(
  'a mission on a terminal ends with a hang-up, also if its output is in a file',
  async (t) => {
    const site = new Site(t)
    const line = `'${process.execPath}' ${mission(site)} >out 2>&1; echo "status $?"`
    const terminal = start(t, 'script', ['-qc', line, '/dev/null'], { cwd: site.folder })
    t.teardown(() => site.write('go'))
    await site.saw('began 1')
    process.kill(Number(site.events[0].split(' ')[1]), 'SIGHUP')
    t.truthy(await terminal.said(/status 129/))
  },
)

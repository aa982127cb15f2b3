import test from 'ava'
import { GRAIN, start } from '../programs.mjs'
import { Site } from './site.mjs'

const onLinux = process.platform === 'linux' ? test : test.skip
const whereNohupShows = process.platform === 'linux' && process.arch === 'x64' ? test : test.skip

const CLEANS_UP = `process.once('SIGHUP', () => {
  note('cleaned up')
  process.kill(process.pid, 'SIGHUP')
})`

function mission(site, before = '') {
  return site.script(`${before}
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
    process.kill(-Number(pid), 'SIGHUP')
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

whereNohupShows('without nohup, a mission on pipes ends with a hang-up', async (t) => {
  const site = new Site(t)
  const { child, ended } = site.node([mission(site)])
  await site.saw('began 1')
  child.kill('SIGHUP')
  site.write('go')
  t.like(await ended, { signal: 'SIGHUP' })
})

for (const { line, ending } of [
  { line: 'exec "$@"', ending: { signal: 'SIGHUP' } },
  { line: 'nohup "$@"; exit', ending: { code: 0 } },
  { line: 'trap "" HUP; "$@"; exit', ending: { code: 0 } },
]) {
  onLinux(`a listener that raises a hang-up again, under ${line}`, async (t) => {
    const site = new Site(t)
    const args = ['-c', line, 'bash', process.execPath, mission(site, CLEANS_UP)]
    const { ended } = start(t, 'bash', args, { cwd: site.folder })
    await site.saw('began 1')
    process.kill(Number(site.events[0].split(' ')[1]), 'SIGHUP')
    await site.saw('cleaned up')
    site.write('go')
    t.like(await ended, ending)
  })
}

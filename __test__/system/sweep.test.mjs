// The sweep of examples/cluster/sweep on a real Slurm: interrupted, resumed, and then explained.
import { cpSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { ROOT, until } from '../programs.mjs'
import { startSlurm } from './slurm.mjs'

let slurm
test.before(async () => (slurm = await startSlurm({ nodes: 1 })))
test.after.always(() => slurm?.stop())

/** One more input, which holds the sweep up until the test lets it go. */
const GATE = `.shell sh gate.sh\nSELECT 'through';\n`

test('a sweep outlives a bad input, a large one and Ctrl-C, and its record says why', async (t) => {
  const site = new Site(t, '', { env: slurm.env })
  cpSync(join(ROOT, 'examples/cluster/sweep'), site.folder, { recursive: true })
  site.configure(site.read('grain.toml'))
  symlinkSync(join(ROOT, 'node_modules/tsx'), join(site.folder, 'node_modules/tsx'))
  site.write('queries/5-gate.sql', GATE)
  site.write('gate.sh', 'echo gate >>events; until [ -e go ]; do sleep 0.1; done')
  const sweep = () => site.node(['--import', 'tsx', 'main.mts'])
  const jobs = async (...flags) =>
    (await site.output('jobs', 'record', '--json', ...flags))
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .toSorted((a, b) => a.args.localeCompare(b.args))

  const first = sweep()
  // Two workers, so that the gate holds up no other job.
  await site.output('up', '-n', '2')
  await site.saw('gate')
  const states = async () => (await jobs()).map(({ state }) => state).join()
  await until(async () => (await states()) === 'done,failed,done,done,running')
  first.child.kill('SIGINT')
  t.is((await first.ended).signal, 'SIGINT')
  t.is(await states(), 'done,failed,done,done,cancelled')

  site.write('go')
  const { code, stdout } = await sweep().ended
  t.is(code, 0)
  t.deepEqual(stdout.trim().replaceAll(/^.*: /gm, '').split('\n'), [
    '333833500',
    'failed',
    '200000',
    '9592',
    'through',
  ])
  t.deepEqual(
    (await jobs()).map(({ cached }) => cached),
    [true, false, true, true, false],
  )

  const large = (await jobs('--run', '1'))[2]
  t.like(large.history, [{ error: { name: 'OutOfMemoryError' } }, { error: null }])
  t.true(large.usage.peakMemory > 200e6)
  t.regex(await site.output('jobs', 'record', '--run', '1'), /^query +1 done .* 2\d\dMB \/ 512MB/m)
  t.regex(await site.output('jobs', 'record', '--failed'), /^2\.\d +query +failed +1 +w.*2-typo/m)
  const [{ id }] = await jobs('--failed')
  t.regex((await site.grain(['logs', 'record', id]).ended).stderr, /^Parse error.*average/)

  // The same workers serve a sweep from the shell.
  const map = site.grain(['map', '--', 'sh', '-c', 'echo "$1 $SLURMD_NODENAME"', 'sh'])
  map.child.stdin.end('a\r\nb c\r\n')
  t.like(await map.ended, { code: 0, stdout: 'a node1\nb c node1\n' })
  await site.output('scheduler', '--stop')
})

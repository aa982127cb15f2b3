import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { ROOT, until } from '../programs.mjs'
import { Site } from './site.mjs'

/** A copy of an example, which meets its workers in its own folder. */
function example(t, name) {
  const site = new Site(t)
  cpSync(join(ROOT, 'examples/cluster', name), site.folder, { recursive: true })
  site.write('grain.toml', `address = "${site.address}"\n${site.read('grain.toml')}`)
  symlinkSync(join(ROOT, 'node_modules/tsx'), join(site.folder, 'node_modules/tsx'))
  return site
}

const runMain = (site) => site.node(['--import', 'tsx', 'main.mts']).ended

test('the context example sorts in scratch folders, and removes them', async (t) => {
  const site = example(t, 'context')
  const TMPDIR = join(site.folder, 'tmp')
  mkdirSync(TMPDIR)
  await site.grain(['up'], { env: { TMPDIR } }).ended
  t.like(await runMain(site), { code: 0, stdout: "[ 'barley rye wheat', 'millet oats rice' ]\n" })
  await until(() => !readdirSync(TMPDIR).some((name) => name.startsWith('scratch-')))
})

test('the specialized example asks its service for primes', async (t) => {
  const site = example(t, 'specialized')
  await site.output('up')
  t.like(await runMain(site), { code: 0, stdout: '[ 29, 7919, 1299709 ]\n' })
})

test('the backendless example writes whole lines', async (t) => {
  const stdout = '2 squared is 4\n3 squared is 9\n4 squared is 16\n'
  t.like(await runMain(example(t, 'backendless')), { code: 0, stdout })
})

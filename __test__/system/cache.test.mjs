import test from 'ava'
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readdirSync, rmdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { prune } from '../../dist/jobs/cache/store/prune.js'
import { fill, found, range } from '../jobs/cache/folders.mjs'
import { node, project } from '../programs.mjs'

/** A file system of one mebibyte. */
function smallDisk(t) {
  const folder = mkdtempSync(join(tmpdir(), 'grain-disk-'))
  t.teardown(() => rmdirSync(folder))
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', folder])
  t.teardown(() => execFileSync('umount', [folder]))
  return folder
}

function fillUp(t, disk) {
  t.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(2 ** 21)), { code: 'ENOSPC' })
}

test('a full disk is a clear error, and the mission resumes once there is room', async (t) => {
  const source = `
import { Cores, delayed, run } from 'grain-scheduler'
const block = delayed((id) => (console.log('ran', id), Buffer.alloc(200_000, id)), { cache: true }).with(Cores(1))
await run(async () => {
  for (let id = 0; id < 4; id++) await block(id)
}, { cache: process.argv[2], local: Cores(1) }).catch((error) => {
  console.error(error.code, error.value.equals(Buffer.alloc(200_000, 2)), error.message)
})`
  const disk = smallDisk(t)
  const cwd = project(t, { 'main.mjs': source })
  const mission = () => node(t, ['main.mjs', join(disk, 'cache')], { cwd }).ended
  writeFileSync(join(disk, 'filler'), Buffer.alloc(620_000))

  const full = await mission()
  t.is(full.stdout, 'ran 0\nran 1\nran 2\n')
  t.regex(full.stderr, /^ENOSPC true The job .* cannot be stored in .* is full .* Free some space/)
  const files = readdirSync(join(disk, 'cache'))
  t.is((await mission()).stdout, 'ran 2\n')
  t.deepEqual(readdirSync(join(disk, 'cache')), files)

  rmSync(join(disk, 'filler'))
  t.like(await mission(), { stdout: 'ran 2\nran 3\n', stderr: '' })
  t.like(await mission(), { stdout: '', stderr: '' })
})

test('pruning a full disk loses nothing, and first removes what needs no copy', async (t) => {
  const disk = smallDisk(t)
  await fill(disk, range(200))
  await fill(disk, range(2000, 200), { name: 'junk' })
  fillUp(t, disk)
  await t.throwsAsync(
    prune(disk, () => false),
    { code: 'ENOSPC', message: /No result that was to stay is lost/ },
  )
  t.is((await found(disk, range(2200))).length, 2200)
  fillUp(t, disk)
  t.like(await prune(disk, ({ label }) => label.name === 'junk'), { removed: 2000, kept: 200 })
  t.deepEqual(await found(disk, range(2200)), range(200))
})

import test from 'ava'
import { appendFileSync, readdirSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { filesIn, fill, found, newFolder, range, record } from '../jobs/cache/folders.mjs'
import { grain } from '../programs.mjs'

const DAY = 86_400_000
const cache = (t, ...args) => grain(t, ['cache', ...args]).ended

async function sample(t) {
  const folder = newFolder(t)
  await fill(folder, [0, 1], { name: 'relax', time: Date.now() - 40 * DAY })
  await fill(folder, [2], { name: 'relax', revision: 'version 2' })
  await fill(folder, [3], { name: 'scan', revision: 'code 0123abcd', time: 1e12 })
  return folder
}

test('list shows each revision of each function', async (t) => {
  const folder = await sample(t)
  const { stdout } = await cache(t, 'list', folder)
  t.regex(stdout, /^relax +lab\/jobs.mjs +version 1 +2 +\d+ bytes/m)
  t.regex(stdout, /^scan +lab\/jobs.mjs +code 0123abcd +1 +\d+ bytes +2001-09-09T01:46:40/m)
  t.regex(stdout, /^4 results, \d+ bytes, in 3 segments\n$/m)
  const listing = JSON.parse((await cache(t, 'ls', '--json', folder)).stdout)
  t.like(listing, { results: 4, segments: 3, damagedBytes: 0 })
  t.like(listing.functions[2], { name: 'scan', results: 1, newest: '2001-09-09T01:46:40.000Z' })
})

test('a function’s name cannot drive the terminal', async (t) => {
  const folder = newFolder(t)
  await fill(folder, [0], { name: '\x1b[2J\nx' })
  t.true((await cache(t, 'list', folder)).stdout.includes('\\x1b[2J\\nx'))
})

for (const [filters, left] of [
  ['--older-than 30d', [2]],
  ['--function re* --older-than 30d', [2, 3]],
  ['--revision 2', [0, 1, 3]],
  ['--revision 0123abcd', [0, 1, 2]],
  ['--all', []],
]) {
  test(`prune ${filters} removes only what it names`, async (t) => {
    const folder = await sample(t)
    const { stdout } = await cache(t, 'prune', folder, ...filters.split(' '))
    t.regex(stdout, new RegExp(`^Removed ${4 - left.length} result.*, and kept ${left.length}\n$`))
    t.is(readdirSync(folder).length, left.length > 0 ? 2 : 0)
    t.deepEqual(await found(folder, range(4)), left)
  })
}

test('prune --dry changes nothing', async (t) => {
  const folder = await sample(t)
  const before = readdirSync(folder)
  t.regex((await cache(t, 'prune', folder, '--all', '--dry')).stdout, /^Would remove 4 results/)
  t.deepEqual(readdirSync(folder), before)
})

test('prune without a filter drops damage and leftovers, and spares the user’s files', async (t) => {
  const folder = await sample(t)
  appendFileSync(filesIn(folder, '.results')[0], record(9).subarray(0, 70))
  const leftovers = ['index', 'draft'].map((kind) => `${'a'.repeat(24)}.v1.${kind}`)
  for (const name of [...leftovers, 'notes.results']) {
    writeFileSync(join(folder, name), 'text')
    utimesSync(join(folder, name), 0, 0)
  }
  t.regex((await cache(t, 'list', folder)).stdout, /Torn or damaged, and ignored: 70 bytes/)
  t.regex((await cache(t, 'prune', folder)).stdout, /^Removed 0 results .* 70 bytes .* kept 4\n$/)
  t.is(readdirSync(folder).length, 3)
  t.true(readdirSync(folder).includes('notes.results'))
  t.deepEqual(await found(folder, range(4)), range(4))
})

test('a missing folder is a failure, and a bad filter is a wrong call', async (t) => {
  const folder = newFolder(t)
  const missing = await cache(t, 'list', folder)
  t.deepEqual([missing.code, missing.stderr.includes(`${folder} is not a folder`)], [1, true])
  t.is((await cache(t, 'prune', folder, '--older-than', '30')).code, 2)
  t.is((await cache(t, 'prune', folder, '--all', '--function', 'f')).code, 2)
})

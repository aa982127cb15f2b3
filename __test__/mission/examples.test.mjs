import { createHash } from 'node:crypto'
import { hostname } from 'node:os'
import { join } from 'node:path'
import test from 'ava'
import { node, project, ROOT, worker } from '../programs.mjs'

async function example(t, name, ...args) {
  const { code, stdout, stderr } = await node(
    t,
    ['--import', 'tsx', join('examples', name), ...args],
    { cwd: ROOT },
  ).ended
  t.is(code, 0, stderr)
  return stdout.trimEnd().split('\n')
}

test('the digest is that of the files as sha256sum lists them', async (t) => {
  const files = { a: 'one', 'sub/b': 'two'.repeat(100_000), 'sub/deep/c': '' }
  const sha256 = (text) => createHash('sha256').update(text).digest('hex')
  const listing = Object.entries(files).map(([path, text]) => `${sha256(text)}  ./${path}\n`)
  const [totals, digest] = await example(t, 'digest.mts', project(t, files))
  t.regex(totals, /^3 files, 300003 bytes, \d{3} compressed$/)
  t.is(digest, `digest ${sha256(listing.join(''))}`)
})

test('branches run in parallel', async (t) => {
  const lines = await example(t, 'tutorial/1-branches.mts')
  t.deepEqual([...lines.slice(0, 3), lines.at(-1)], ['start 3', 'start 2', 'start 1', 'total 9'])
})

test('the third leaf waits for a core', async (t) => {
  const lines = await example(t, 'tutorial/2-leaves.mts')
  t.true(lines.includes('start 1 on CPU_Cores([0])') && lines.includes('start 2 on CPU_Cores([1])'))
  const firstEnd = lines.findIndex((line) => line.startsWith('end'))
  t.true(lines.findIndex((line) => line.startsWith('start 3')) > firstEnd)
  t.is(lines.at(-1), 'total 9')
})

test('nested branches give their totals in order', async (t) => {
  t.deepEqual(await example(t, 'tutorial/3-nested.mts'), ['9 18 27'])
})

test('two remote workers give one delayed string', async (t) => {
  const address = `unix://${project(t)}/head`
  for (const token of ['a', 'b']) worker(t, address, token, { Cores: { N: 1 }, Token: { token } })
  t.deepEqual(await example(t, 'tutorial/4-remote.mts', address), [
    `a runs on ${hostname()}, and b on ${hostname()}`,
  ])
})

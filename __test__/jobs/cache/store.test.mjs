import test from 'ava'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { KeyTable } from '../../../dist/jobs/cache/store/key-table.js'
import { prune } from '../../../dist/jobs/cache/store/prune.js'
import { survey } from '../../../dist/jobs/cache/store/survey.js'
import { until } from '../../programs.mjs'
import { filesIn, fill, found, key, newFolder, openStore, range, record } from './folders.mjs'

const keepAll = () => false

test('twenty thousand results are two files', async (t) => {
  const folder = newFolder(t)
  await fill(folder, range(20_000))
  t.is(readdirSync(folder).length, 2)
  t.is((await found(folder, range(20_100))).length, 20_000)
})

test('a result larger than a batch lies intact between small ones', async (t) => {
  const store = openStore(newFolder(t))
  const value = Buffer.alloc(9 * 2 ** 20, 'large')
  await Promise.all([record(1), record(2, { value }), record(3)].map((one) => store.put(one)))
  t.true(store.get(key(2)).value.equals(value))
  t.deepEqual([store.get(key(1)), store.get(key(3))], [{ value: 'value 1' }, { value: 'value 3' }])
  await store.close()
})

test('keys that start alike are told apart', (t) => {
  const table = new KeyTable()
  const alike = (last) => Buffer.from([255, 255, 255, 255, 0, 0, 0, last])
  for (const id of range(3000)) table.add(alike(id % 3), 0, 1, id)
  const offsets = table.find(alike(1)).map(([, offset]) => offset)
  t.deepEqual(
    offsets.toSorted((a, b) => a - b),
    range(1000).map((at) => at * 3 + 1),
  )
})

for (const hasIndex of [true, false]) {
  const how = hasIndex ? 'with an index' : 'without an index'

  /** Calls `check` with a function that puts other bytes in the place of three results. */
  async function withThree(t, check) {
    const folder = newFolder(t)
    await fill(folder, [0, 1, 2])
    const [path] = filesIn(folder, '.results')
    await check(readFileSync(path), record(0).length, (bytes) => {
      if (!hasIndex) for (const index of filesIn(folder, '.index')) rmSync(index)
      writeFileSync(path, bytes)
      return found(folder, [0, 1, 2])
    })
  }

  test(`a segment cut at any byte keeps the results before the cut, ${how}`, (t) =>
    withThree(t, async (whole, size, foundIn) => {
      for (const cut of range(size + 2, size - 1)) {
        t.deepEqual(await foundIn(whole.subarray(0, cut)), range(Math.floor(cut / size)))
      }
    }))

  test(`a flipped bit in any byte costs only its own result, ${how}`, (t) =>
    withThree(t, async (whole, size, foundIn) => {
      for (const at of range(size, size)) {
        const bytes = Buffer.from(whole)
        bytes[at] ^= 1 << (at % 8)
        t.deepEqual(await foundIn(bytes), [0, 2])
      }
    }))
}

test('results are found beyond a hole of any length', async (t) => {
  const folder = newFolder(t)
  mkdirSync(folder)
  for (const length of [1, ...range(10, 16_378), 100_000]) {
    const bytes = Buffer.concat([record(0), Buffer.alloc(length), record(1)])
    writeFileSync(join(folder, `${'0'.repeat(24)}.v1.results`), bytes)
    t.deepEqual(await found(folder, [0, 1]), [0, 1])
  }
})

test('a damaged index is ignored, and written anew', async (t) => {
  const folder = newFolder(t)
  await fill(folder, [0, 1])
  const [path] = filesIn(folder, '.index')
  const whole = readFileSync(path)
  const flipped = range(whole.length).map((at) => whole.map((byte, i) => (i === at ? ~byte : byte)))
  for (const bytes of [...flipped, whole.subarray(0, 24), Buffer.alloc(0)]) {
    writeFileSync(path, bytes)
    t.deepEqual(await found(folder, [0, 1]), [0, 1])
    t.deepEqual(readFileSync(path), whole)
  }
})

test('an index that another mission wrote early hides no later result', async (t) => {
  const folder = newFolder(t)
  const store = openStore(folder)
  await store.put(record(0))
  await found(folder, [0])
  t.is(filesIn(folder, '.index').length, 1)
  await store.put(record(1))
  t.deepEqual(await found(folder, [0, 1]), [0, 1])
  await store.close()
})

test('two open stores come to see each other’s results', async (t) => {
  const folder = newFolder(t)
  const stores = [openStore(folder), openStore(folder)]
  for (const round of [0, 2]) {
    await Promise.all(stores.map((store, at) => store.put(record(round + at))))
    await until(() => stores[0].get(key(round + 1)) && stores[1].get(key(round)))
  }
  await Promise.all(stores.map((store) => store.close()))
  t.is(filesIn(folder, '.results').length, 2)
})

test('files of a later format are left alone, with a warning', async (t) => {
  const folder = newFolder(t)
  await fill(folder, [0])
  const later = join(folder, `${'a'.repeat(24)}.v2.results`)
  writeFileSync(later, record(1))
  const warnings = []
  t.deepEqual(await found(folder, [0, 1], (text) => warnings.push(text)), [0])
  t.regex(warnings.join(), /^1 file.* not in format 1.* Upgrade/)
  await prune(folder, () => true)
  t.true(existsSync(later))
})

test('a segment that cannot be read is named in a warning, and the rest serve', async (t) => {
  const folder = newFolder(t)
  await fill(folder, [0])
  const broken = join(folder, `${'a'.repeat(24)}.v1.results`)
  mkdirSync(join(broken, 'x'.repeat(100)), { recursive: true })
  const warnings = []
  t.deepEqual(await found(folder, [0, 1], (text) => warnings.push(text)), [0])
  t.is(warnings.length, 1)
  t.true(warnings[0].startsWith(`Cannot read ${broken}`))
})

test('a store goes on after its folder is deleted', async (t) => {
  const folder = newFolder(t)
  const store = openStore(folder)
  await store.put(record(0))
  rmSync(folder, { recursive: true })
  await store.put(record(1))
  await store.close()
  t.deepEqual(await found(folder, [0, 1]), [1])
})

test('an open store follows its results when pruning moves them', async (t) => {
  const folder = newFolder(t)
  for (const id of range(40)) await fill(folder, [id, 'twice'])
  const store = openStore(folder)
  t.like(await prune(folder, keepAll), { kept: 41, removed: 39 })
  t.is(readdirSync(folder).length, 2)
  for (const id of range(40)) t.deepEqual(store.get(key(id)), { value: `value ${id}` })
  await store.close()
})

test('two writers and two pruners at once lose no result', async (t) => {
  const folder = newFolder(t)
  await fill(folder, ['first'])
  let writing = 2
  let prunings = 0
  const written = []
  const write = async (name) => {
    const store = openStore(folder)
    for (let id = 0; id < 40 || prunings < 10; id++) {
      await store.put(record(name + id))
      written.push(name + id)
      t.truthy(store.get(key(name + Math.floor(id / 2))))
    }
    await store.close()
    writing--
  }
  const keepPruning = async () => {
    for (; writing > 0; prunings++) {
      await fill(folder, [`junk ${prunings}`], { name: 'junk' })
      await prune(folder, ({ label }) => label.name === 'junk')
    }
  }
  await Promise.all([write('a'), write('b'), keepPruning(), keepPruning()])
  t.deepEqual(await found(folder, written), written)
  t.is(survey(folder).damagedBytes, 0)
})

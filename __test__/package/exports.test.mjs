import { readFileSync } from 'node:fs'
import { relative } from 'node:path'

import test from 'ava'

import { readPublicApi } from '../../scripts/public-api.mjs'
import { ROOT } from '../programs.mjs'

const { entries, declarationFiles } = readPublicApi()

// What is released stays for ever, so a new name is added to exports.json on purpose.
test('each entry exports the values and types that are listed, and no others', async (t) => {
  const actual = {}
  for (const [entry, exports] of entries) {
    const values = Object.keys(await import(entry))
    const types = exports.map(({ name }) => name).filter((name) => !values.includes(name))
    t.is(values.length + types.length, exports.length, `${entry} has a value with no declaration`)
    actual[entry] = { values, types: types.toSorted() }
  }
  t.deepEqual(actual, JSON.parse(readFileSync(new URL('exports.json', import.meta.url), 'utf8')))
})

test('every export has documentation', (t) => {
  const bare = [...entries.values()].flat().filter(({ documentation }) => !documentation.trim())
  t.deepEqual(
    bare.map(({ name }) => name),
    [],
  )
})

test('no declaration that an entry reaches mentions any', (t) => {
  const COMMENTS_AND_STRINGS = /\/\*[^]*?\*\/|\/\/.*|'.*?'|".*?"/g
  const offending = declarationFiles.flatMap((file) =>
    readFileSync(file, 'utf8')
      .replace(COMMENTS_AND_STRINGS, '')
      .split('\n')
      .filter((line) => /\bany\b/.test(line))
      .map((line) => `${relative(ROOT, file)}: ${line.trim()}`),
  )
  t.true(declarationFiles.length > entries.size)
  t.deepEqual(offending, [])
})

import test from 'ava'
import { createHash } from 'node:crypto'
import { cpSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { crc32 } from 'node:zlib'
import { readIndex } from '../../../dist/jobs/cache/store/index-file.js'
import { node, project } from '../../programs.mjs'
import { filesIn } from './folders.mjs'

// Users have such folders. If one of these tests fails, change the code and not the fixture.
const FIXTURE = fileURLToPath(new URL('format-1', import.meta.url))

function unpack(t) {
  const folder = project(t, {
    'package.json': '{ "name": "fixture" }',
    'main.mjs': readFileSync(join(FIXTURE, 'program.txt')),
  })
  cpSync(FIXTURE, join(folder, 'cache'), { recursive: true })
  return folder
}

for (const hasIndex of [true, false]) {
  test(`format 1 gives back values of every kind under their old keys, ${hasIndex ? 'with' : 'without'} its index`, async (t) => {
    const cwd = unpack(t)
    if (!hasIndex) rmSync(filesIn(join(cwd, 'cache'), '.index')[0])
    const ended = await node(t, ['main.mjs'], { cwd }).ended
    t.like(ended, { stderr: '', stdout: '58 values\n', code: 0 })
  })
}

test('the fixture is laid out as the manual says', (t) => {
  const [path] = filesIn(FIXTURE, '.v1.results')
  const segment = readFileSync(path)
  const label = '["echo","fixture/main.mjs","version 1"]'
  const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest()
  const identity = sha256(Buffer.from('["version","fixture/main.mjs","name echo","1"]'))
  const key = sha256(identity, Buffer.from('\x01a\x01u\x00'))

  t.is(segment.toString('hex', 0, 4), 'f7475243')
  t.is(segment.readUInt32LE(4), crc32(segment.subarray(8, 60)))
  t.is(segment.readUInt32LE(8), crc32(segment.subarray(60, 60 + label.length + 1)))
  t.deepEqual([segment.readUInt32LE(12), segment.readUInt32LE(16)], [label.length, 1])
  t.deepEqual(segment.subarray(28, 60), key)
  t.is(segment.toString('latin1', 60, 60 + label.length + 1), `${label}\xc0`)

  const { covered, entries } = readIndex(FIXTURE, /([0-9a-f]{24})\.v1/.exec(path)[1])
  t.is(covered, segment.length)
  t.deepEqual(entries.subarray(0, 12), Buffer.concat([key.subarray(0, 8), Buffer.alloc(4)]))
})

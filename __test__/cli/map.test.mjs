import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { parseList } from '../../dist/cli/input-list.js'
import { listJobs, logs } from '../jobs/record/reading.mjs'
import { grain, project } from '../programs.mjs'

function map(t, input, args, cwd = project(t)) {
  const started = grain(t, ['map', ...args], { cwd })
  started.child.stdin.on('error', () => {}).end(input)
  return started.ended
}

const NAMES = ['plain', 'two words', `it's "quoted"`, '$& $(x) {} *', '-n', 'é 😀']

test('a line is one argument, in place of {} or else last', async (t) => {
  const input = NAMES.join('\n')
  t.like(await map(t, input, ['--', 'printf', '[%s]']), {
    code: 0,
    stdout: NAMES.map((name) => `[${name}]`).join(''),
    stderr: '',
  })
  const { stdout } = await map(t, input, ['--', 'printf', '%s|%s\n', '{}.{}', 'end'])
  t.is(stdout, NAMES.map((name) => `${name}.${name}|end\n`).join(''))
})

test('output comes whole and in order, and a failure ends nothing but the status', async (t) => {
  const script =
    'echo "$1 begins"; sleep "0.$1"; printf "\\377\\n" >&2; echo "$1 ends"; [ $1 != 1 ]'
  const cwd = project(t)
  const args = ['--record', 'record', '--retries', '1', '--', 'sh', '-c', script, 'sh']
  const { code, stdout, stderr } = await map(t, '3\n\n1\n0\n', args, cwd)
  t.is(code, 1)
  t.is(stdout, ['3', '1', '0'].map((x) => `${x} begins\n${x} ends\n`).join(''))
  t.regex(stderr, /^grain: line 3 \(1\) failed: it exited with code 1$/m)
  t.regex(stderr, /^grain: 1 of 3 failed\./m)
  t.like(await listJobs(t, join(cwd, 'record'), '--failed'), [{ name: 'sh', attempts: 2 }])
})

test('with a cache, only what has failed or been edited runs again', async (t) => {
  const cwd = project(t, { a: 'one\n', b: 'two\n' })
  const args = ['--cache', 'cache', '--', 'sh', '-c', 'echo "$1" >>ran; cat "$1"', 'sh']
  t.like(await map(t, 'a\nb\nc\n', args, cwd), { code: 1, stdout: 'one\ntwo\n' })
  for (const [name, text] of Object.entries({ ran: '', b: 'new\n', c: 'three\n' }))
    writeFileSync(join(cwd, name), text)
  t.like(await map(t, 'a\nb\nc\n', args, cwd), { code: 0, stdout: 'one\nnew\nthree\n' })
  t.deepEqual(readFileSync(join(cwd, 'ran'), 'utf8').split('\n').toSorted(), ['', 'b', 'c'])
})

test('a request that cannot be met is said once', async (t) => {
  const { code, stderr } = await map(t, 'a\nb\n', ['--res', '{"Cores":{"N":9999}}', '--', 'echo'])
  t.is(code, 1)
  t.is(stderr.match(/cannot run/g).length, 1)
})

test("an option of the program is not taken for grain's", async (t) => {
  for (const args of [
    ['sh', '-c', 'echo'],
    ['echo', '-0'],
    ['echo', '--cache', 'x', '{}'],
  ]) {
    const { code, stdout, stderr } = await map(t, 'a\n', args)
    t.deepEqual([code, stdout], [2, ''])
    t.regex(stderr, /put -- before/)
  }
  t.like(await map(t, 'a\n', ['--retries', '1', 'echo', 'b']), { code: 0, stdout: 'b a\n' })
})

test('the record has the bytes that a command wrote, with no line end added', async (t) => {
  const cwd = project(t)
  await map(t, '3000000\n', ['--record', 'r', '--', 'head', '-c', '{}', '/dev/zero'], cwd)
  const { stdout } = await logs(t, join(cwd, 'r'), '1')
  t.true(stdout === '\0'.repeat(3_000_000))
})

const texts = (bytes, options = {}) => parseList(bytes, options).map(({ text }) => text)

test('a list reads the same however it was saved', (t) => {
  const utf16 = (text) => Buffer.from(text, 'utf16le')
  const encoders = [(text) => Buffer.from(text), utf16, (text) => utf16(text).swap16()]
  for (const encode of encoders) {
    for (const mark of ['', '\uFEFF']) {
      for (const end of ['\n', '\r\n', '\r\r\n', '\n \t\n\n']) {
        t.deepEqual(texts(encode(mark + NAMES.join(end))), NAMES)
        t.deepEqual(texts(encode(mark + end + NAMES.join(end) + end)), NAMES)
      }
    }
  }
  t.deepEqual(texts(Buffer.from('\uFEFFa\rb\r\n\uFEFFc \n\x1a')), ['a', 'b', 'c '])
  t.deepEqual(texts(Buffer.from('a\r\nb\0 \0\0c'), { null: true }), ['a\r\nb', ' ', 'c'])
})

test('a list whose meaning is in doubt is refused, with the way out', (t) => {
  const legacy = Buffer.from('ok\ncaf\xe9 \x80\n', 'latin1')
  t.throws(() => texts(legacy), { message: /^Line 2 .* not UTF-8.*--encoding/ })
  t.deepEqual(texts(legacy, { encoding: 'windows-1252' }), ['ok', 'café €'])
  t.throws(() => texts(Buffer.from('a\0b\0')), { message: /Add -0/ })
})

import { readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import test from 'ava'
import fc from 'fast-check'
import { Cancelled, ClosedResourceError, runProcess, withCancelScope } from 'grain-scheduler'
import { openFile, wrapFile } from 'grain-scheduler/fs'
import { temporaryFolder } from './folder.mjs'

function fileWith(t, content) {
  const path = `${temporaryFolder(t)}/file`
  writeFileSync(path, content)
  return path
}

async function linesOf(file) {
  const lines = []
  for await (const line of file) lines.push(line)
  return lines
}

test('lines lose a leading byte-order mark and end in \\n however they were written', async (t) => {
  const path = fileWith(t, '\ufeffa\r\n\r\n\ufeffb\rc\nd')
  t.deepEqual(await openFile(path, linesOf), ['a\n', '\n', '\ufeffb\n', 'c\n', 'd'])
  t.deepEqual(await openFile(path, { newline: 'keep' }, (file) => file.readLines()), [
    'a\r\n',
    '\r\n',
    '\ufeffb\r',
    'c\n',
    'd',
  ])
  t.deepEqual(await openFile(fileWith(t, ''), linesOf), [])
  t.deepEqual(await openFile(fileWith(t, 'a\r\nb'), 'rb', linesOf), [
    Buffer.from('a\r\n'),
    Buffer.from('b'),
  ])
})

test('text is right wherever the chunks end, in each encoding', async (t) => {
  const path = fileWith(t, '')
  const pieces = fc.array(fc.constantFrom('a', 'é', '\u0a0d', '😀', '\r', '\n', '\r\n'))
  const small = fc.integer({ min: 1, max: 5 })
  const property = fc.asyncProperty(
    pieces,
    fc.nat(2),
    small,
    small,
    async (parts, form, chunk, size) => {
      const bytes = Buffer.from(`\ufeff${parts.join('')}`, form ? 'utf16le' : 'utf8')
      writeFileSync(path, form === 2 ? bytes.swap16() : bytes)
      const text = parts.join('').replace(/\r\n?/g, '\n')
      await openFile(path, async (file) => {
        const read = file.wrapped.read.bind(file.wrapped)
        file.wrapped.read = (buffer, offset, _, position) => read(buffer, offset, chunk, position)
        t.deepEqual(await linesOf(file), text.match(/[^\n]*\n|[^\n]+/g) ?? [])
        await file.seek(0)
        const characters = Array.from(text)
        while (characters.length > 0)
          t.is(await file.read(size), characters.splice(0, size).join(''))
        t.is(await file.read(), '')
      })
    },
  )
  await fc.assert(property, { seed: 3, numRuns: 100 })
})

test('a line far longer than a chunk comes whole', async (t) => {
  const long = `${'€'.repeat(400_000)}\n`
  t.deepEqual(await openFile(fileWith(t, long + long), linesOf), [long, long])
})

test('reads, writes, seeks and truncation share one exact position', async (t) => {
  const path = fileWith(t, 'é1\r\ntwo\nthree\n')
  await openFile(path, 'r+', async (file) => {
    t.is(await file.readLine(), 'é1\n')
    t.is(await file.tell(), 5)
    await file.write('TWO')
    t.is(await file.read(2), '\nt')
    t.is(await file.seek(-1, 'current'), 9)
    t.is(await file.truncate(), 9)
    t.is(await file.read(), '')
    await file.seek(-4, 'end')
    t.is(await file.read(), 'TWO\n')
    await t.throwsAsync(file.seek(-1), { message: /Cannot seek to -1/ })
  })
  t.is(readFileSync(path, 'utf8'), 'é1\r\nTWO\n')
})

test('appending always writes at the end, in the encoding of the file', async (t) => {
  const path = fileWith(t, Buffer.from('\ufeffa', 'utf16le'))
  await openFile(path, 'a+', async (file) => {
    await file.seek(0)
    await file.writeLines(['b', 'c'])
    t.is(await file.tell(), 8)
  })
  await openFile(path, 'a', (file) => file.write('d'))
  t.is(readFileSync(path, 'utf16le'), '\ufeffabcd')
})

test('calls made together take effect in order, before the close', async (t) => {
  const path = fileWith(t, 'old')
  const file = await openFile(path, 'wb')
  await Promise.all([...[1, 2, 3].map((n) => file.write(Uint8Array.of(n))), file.close()])
  t.deepEqual([...readFileSync(path)], [1, 2, 3])
  await t.throwsAsync(file.write(Buffer.of(4)), { instanceOf: ClosedResourceError })
  await file.close()
})

test('a cancelled read loses nothing, and a cancelled close still closes', async (t) => {
  const file = await openFile(fileWith(t, 'a\nb\n'))
  const whileCancelled = (call) =>
    withCancelScope(async (scope) => {
      scope.cancel()
      await t.throwsAsync(call(), { instanceOf: Cancelled })
    })
  t.is(await file.readLine(), 'a\n')
  await whileCancelled(() => file.readLine())
  t.is(await file.readLine(), 'b\n')
  await whileCancelled(() => file.close())
  t.is(file.wrapped.fd, -1)
})

test('a body that throws while cancelled keeps its error, and its file is closed', async (t) => {
  let opened
  const attempt = withCancelScope((scope) =>
    openFile(fileWith(t, ''), (file) => {
      opened = file
      scope.cancel()
      throw new Error('mine')
    }),
  )
  await t.throwsAsync(attempt, { message: 'mine' })
  t.is(opened.wrapped.fd, -1)
})

test('a wrong use is named before anything is lost', async (t) => {
  const path = fileWith(t, 'kept')
  await t.throwsAsync(openFile(path, 'rw'), { message: /A mode is/ })
  await t.throwsAsync(openFile(path, { mode: 'w', encoding: 'gbk' }), { message: /encoding must/ })
  await t.throwsAsync(openFile(path, 'x'), { code: 'EEXIST' })
  await t.throwsAsync(openFile(temporaryFolder(t)), { code: 'EISDIR' })
  await t.throwsAsync(
    openFile(path, (file) => file.write('x')),
    { message: /its mode is 'r'/ },
  )
  await t.throwsAsync(
    openFile(path, 'ab', (file) => file.write('x')),
    { message: /takes bytes/ },
  )
  t.is(readFileSync(path, 'utf8'), 'kept')
})

test('a wrapped handle of a pipe gives each line as it comes', async (t) => {
  const path = `${temporaryFolder(t)}/pipe`
  await runProcess('mkfifo', [path])
  const [handle, writer] = await Promise.all([open(path), open(path, 'w')])
  const file = await wrapFile(handle, 'r')
  await writer.write('\n')
  t.is(await file.readLine(), '\n')
  await writer.write('last')
  await writer.close()
  t.deepEqual(await file.readLines(), ['last'])
  await t.throwsAsync(file.seek(0), { message: /not a regular file/ })
  await file.close()
  t.is(handle.fd, -1)
})

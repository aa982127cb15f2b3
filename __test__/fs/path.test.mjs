import { utimesSync } from 'node:fs'
import { homedir } from 'node:os'
import test from 'ava'
import { Cancelled, failAfter, withCancelScope, withClock } from 'grain-scheduler'
import { Path } from 'grain-scheduler/fs'
import { MockClock } from 'grain-scheduler/testing'
import { temporaryFolder } from './folder.mjs'

async function tree(t) {
  const root = new Path(temporaryFolder(t))
  await root.join('a/b').mkdir({ parents: true })
  for (const file of ['x.txt', 'a/.y.txt', 'a/b/z.txt', 'a/n.md']) await root.join(file).touch()
  await root.join('link').symlinkTo('a')
  await root.join('a/up').symlinkTo('..')
  await root.join('broken').symlinkTo('nowhere')
  return root
}

test('questions about a path follow links, and are false where it leads nowhere', async (t) => {
  const root = await tree(t)
  const ask = (name) =>
    Promise.all(['exists', 'isDir', 'isFile', 'isSymlink'].map((is) => root.join(name)[is]()))
  t.deepEqual(await ask('x.txt'), [true, false, true, false])
  t.deepEqual(await ask('link'), [true, true, false, true])
  t.deepEqual(await ask('broken'), [false, false, false, true])
  t.deepEqual(await ask('x.txt/below'), [false, false, false, false])
  t.true(await new Path('/dev/null').isCharDevice())
  t.true(await new Path('/').isMount())
  t.false(await root.join('a').isMount())
  await t.throwsAsync(root.join('broken').stat(), { code: 'ENOENT' })
})

test('glob finds hidden files, passes links only by name, and gives each path once', async (t) => {
  const root = await tree(t)
  const names = async (found) => (await found).map((path) => String(path.relativeTo(root)))
  t.deepEqual(await names(root.iterdir()), ['a', 'broken', 'link', 'x.txt'])
  t.deepEqual(await names(root.rglob('*.txt')), ['x.txt', 'a/.y.txt', 'a/b/z.txt'])
  t.deepEqual(await names(root.glob('*/*.md')), ['a/n.md', 'link/n.md'])
  t.deepEqual(await names(root.glob('*/')), ['a', 'link'])
  t.deepEqual(await names(root.glob('**')), ['.', 'a', 'a/b'])
  t.deepEqual(await names(root.rglob('**/z.txt')), ['a/b/z.txt'])
  t.deepEqual(await names(root.glob('missing/**')), [])
  await t.throwsAsync(root.glob('/etc/*'), { message: /relative/ })
  await t.throwsAsync(root.glob('**.txt'), { message: /stand alone/ })
})

test('mkdir, touch and unlink refuse what their options do not allow', async (t) => {
  const root = await tree(t)
  await t.throwsAsync(root.join('p/q').mkdir(), { code: 'ENOENT' })
  await t.throwsAsync(root.join('a').mkdir({ parents: true }), { code: 'EEXIST' })
  await t.throwsAsync(root.join('x.txt').mkdir({ existOk: true }), { code: 'EEXIST' })
  await root.join('a').mkdir({ existOk: true })
  await t.throwsAsync(root.join('x.txt').touch({ existOk: false }), { code: 'EEXIST' })
  await t.throwsAsync(root.join('none').unlink(), { code: 'ENOENT' })
  await root.join('none').unlink({ missingOk: true })
  await t.throwsAsync(root.join('a').rmdir(), { code: 'ENOTEMPTY' })
})

test('a file keeps its content through touch, chmod, a hard link and a move', async (t) => {
  const root = await tree(t)
  const file = root.join('f')
  t.is(await file.writeText('é'), 2)
  utimesSync(String(file), 1, 1)
  await file.touch()
  await file.chmod(0o600)
  const { mtimeMs, mode } = await file.stat()
  t.true(mtimeMs > 1000)
  t.is(mode & 0o777, 0o600)
  await root.join('twin').hardlinkTo(file)
  const moved = await file.replace(root.join('x.txt'))
  t.true(await moved.sameFile(root.join('twin')))
  t.is(await moved.readText(), 'é')
  t.false(await file.exists())
})

test('resolve follows links before .., keeps what is missing, and reports a loop', async (t) => {
  const root = await tree(t)
  await root.join('deep').symlinkTo(root.join('a/b'))
  await root.join('loop').symlinkTo('loop')
  t.deepEqual(await root.join('deep/../new').resolve(), root.join('a/new'))
  t.deepEqual(await root.join('broken/x').resolve(), root.join('nowhere/x'))
  t.deepEqual(await root.join('link').readlink(), new Path('a'))
  await t.throwsAsync(root.join('broken').resolve({ strict: true }), { code: 'ENOENT' })
  await t.throwsAsync(root.join('loop').resolve(), { code: 'ELOOP' })
})

test('expandUser expands a leading tilde and names an unknown user', async (t) => {
  t.deepEqual(await new Path('~/x').expandUser(), new Path(homedir(), 'x'))
  t.deepEqual(await new Path('a/~').expandUser(), new Path('a/~'))
  t.true((await new Path('~daemon').expandUser()).isAbsolute())
  await t.throwsAsync(new Path('~no-such-user').expandUser(), { message: /no such user/ })
  await t.throwsAsync(new Path('~a;b').expandUser(), { message: /no such user/ })
})

test('readText honours a byte-order mark and refuses to guess a code page', async (t) => {
  const file = new Path(temporaryFolder(t), 'f')
  await file.writeText('\ufeffa\r\né', 'utf-16be')
  t.is(await file.readText(), 'a\né')
  t.is(await file.readText({ newline: 'keep' }), 'a\r\né')
  await file.writeText('é', { encoding: 'latin1' })
  await t.throwsAsync(file.readText(), { message: /f is not valid utf-8.*latin1/ })
  t.is(await file.readText({ errors: 'replace' }), '\ufffd')
  await t.throwsAsync(file.writeText('€', 'latin1'), { message: /Cannot write '€'/ })
  t.is(await file.readText('latin1'), 'é')
})

test('every operation is a checkpoint, and a cancelled one changes nothing', async (t) => {
  const root = await tree(t)
  const file = root.join('x.txt')
  const calls = {
    glob: '*',
    rglob: '*',
    writeText: 'x',
    writeBytes: Buffer.of(1),
    open: 'w',
    chmod: 0,
  }
  const methods = Object.getOwnPropertyNames(Path.prototype).filter(
    (name) => name !== 'constructor',
  )
  await withCancelScope(async (scope) => {
    scope.cancel()
    for (const name of methods) {
      const args = name in calls ? [calls[name]] : []
      await t.throwsAsync(file[name](...args), { instanceOf: Cancelled }, name)
    }
  })
  t.is(await file.readText(), '')
})

test('a mock clock does not jump past a deadline while the disk works', async (t) => {
  const root = await tree(t)
  const clock = new MockClock({ autojump: true })
  t.is((await withClock(clock, () => failAfter(1, () => root.rglob('*.txt')))).length, 3)
})

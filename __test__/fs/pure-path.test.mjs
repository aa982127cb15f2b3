import { inspect } from 'node:util'
import test from 'ava'
import * as exported from 'grain-scheduler/fs'

const { Path } = exported
const path = (...segments) => new Path(...segments)

test('the entry point exports just its three names', (t) => {
  const names = Object.keys(exported).filter(
    (name) => !/^(default|__esModule|module.exports)$/.test(name),
  )
  t.deepEqual(names.sort(), ['Path', 'openFile', 'wrapFile'])
})

test('a path drops empty parts and dots, keeps .. and starts afresh at a root', (t) => {
  for (const [segments, text] of [
    [[], '.'],
    [['a//b/./c/'], 'a/b/c'],
    [['a', '..', 'b'], 'a/../b'],
    [['a', '/etc', 'x'], '/etc/x'],
    [['/', 'a'], '/a'],
    [['//a'], '//a'],
    [['///a'], '/a'],
    [[new URL('file:///a%20b'), path('c')], '/a b/c'],
  ]) {
    t.is(String(Reflect.construct(Path, segments)), text)
  }
  t.throws(() => path('a', undefined), { message: /must be a string.*undefined/ })
})

test('names split into stems and suffixes as in pathlib', (t) => {
  for (const [text, ...expected] of [
    ['/a/b.tar.gz', 'b.tar.gz', 'b.tar', '.gz', ['.tar', '.gz']],
    ['.bashrc', '.bashrc', '.bashrc', '', []],
    ['a.', 'a.', 'a.', '', []],
    ['..', '..', '..', '', []],
    ['/', '', '', '', []],
  ]) {
    const { name, stem, suffix, suffixes } = path(text)
    t.deepEqual([name, stem, suffix, suffixes], expected)
  }
})

test('parents run from the nearest to the anchor', (t) => {
  t.deepEqual(path('/a/b/c').parents, [path('/a/b'), path('/a'), path('/')])
  t.deepEqual(path('a/b').parents.map(String), ['a', '.'])
  t.deepEqual(path('/a/b').parts, ['/', 'a', 'b'])
  t.is(String(path('/').parent), '/')
  t.notDeepEqual(path('a'), path('b'))
})

test('a name, a stem or a suffix is replaced, and a wrong one is refused', (t) => {
  const archive = path('d/a.tar.gz')
  t.is(String(archive.withName('b')), 'd/b')
  t.is(String(archive.withStem('b')), 'd/b.gz')
  t.is(String(archive.withSuffix('.xz')), 'd/a.tar.xz')
  t.is(String(archive.withSuffix('')), 'd/a.tar')
  t.throws(() => archive.withSuffix('xz'), { message: /not a suffix/ })
  t.throws(() => archive.withName('x/y'), { message: /join/ })
  t.throws(() => path('/').withName('x'), { message: /no name/ })
})

test('relativeTo compares whole names, and climbs only when asked', (t) => {
  t.is(String(path('/a/b/c').relativeTo('/a')), 'b/c')
  t.is(String(path('/a').relativeTo('/a')), '.')
  t.false(path('/ab').isRelativeTo('/a'))
  t.throws(() => path('/a/b').relativeTo('/a/c'), { message: /walkUp/ })
  t.is(String(path('/a/b').relativeTo('/a/c/d', { walkUp: true })), '../../b')
  t.throws(() => path('/a').relativeTo('a', { walkUp: true }), { message: /roots differ/ })
})

test('match reads patterns from the right, with only the wildcards of pathlib', (t) => {
  for (const [text, pattern, expected] of [
    ['/a/b/c.py', 'b/*.py', true],
    ['/a/b/c.py', 'a/*.py', false],
    ['/a/b.py', '/*.py', false],
    ['.hidden', '*', true],
    ['😀', '?', true],
    ['b', '[!a]', true],
    ['b', '[^a]', false],
    [']', '[]a-c]', true],
    ['a', '(a|b)', false],
    ['x (1).txt', '* (1).*', true],
    ['[a', '[a', true],
    ['a'.repeat(200), `${'*a'.repeat(30)}b`, false],
  ]) {
    t.is(path(text).match(pattern), expected, `${text} against ${pattern}`)
  }
})

test('a path shows itself as a URL, in JSON and in the console, and keeps its subclass', (t) => {
  t.is(path("/a b/é#'").asUri(), 'file:///a%20b/%C3%A9%23%27')
  t.throws(() => path('a').asUri(), { message: /relative/ })
  t.is(JSON.stringify([path('a/b')]), '["a/b"]')
  t.is(inspect(path('a')), 'Path("a")')
  class Mine extends Path {}
  t.true(new Mine('a/b').parent.withName('c') instanceof Mine)
})

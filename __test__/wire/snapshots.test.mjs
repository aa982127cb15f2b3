import { readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'

import { contentHash } from '../../dist/wire/code/content-hash.js'
import * as wire from '../../dist/wire/index.js'
import { project, tsx } from './harness/project.mjs'

const HEAD = `import * as fs from 'node:fs'
import { remote } from 'grain-scheduler'
import { run } from 'harness'
const edit = (file) => fs.writeFileSync(file, '\\n' + fs.readFileSync(file, 'utf8').replaceAll('old', 'new'))
`
const CJS_HEAD = HEAD.replace(/import (?:\* as )?(.*) from (.*)/g, 'const $1 = require($2)')

/** A job's file, an import and its import; `harm` comes after the start and before the first job. */
function layers(extension, harm, useSnapshots = true) {
  const cjs = extension === 'cjs'
  const typed = extension.endsWith('ts') ? ': string' : ''
  const use = (name) =>
    cjs
      ? `const { ${name} } = require('./${name}.cjs')`
      : `import { ${name} } from './${name}.${extension}'`
  const give = (name, value) =>
    cjs ? `exports.${name} = ${value}` : `export const ${name}${typed} = ${value}`
  return {
    'node_modules/dep/index.js': 'exports.dep = "dep"',
    'tsconfig.json': '{ "compilerOptions": { "strict": true } }',
    [`src/inner.${extension}`]: give('inner', `'old inner'`),
    [`src/outer.${extension}`]: `${use('inner')}
      ${cjs ? `const { dep } = require('dep')` : `import { dep } from 'dep'`}
      ${give('outer', `['old outer', inner, dep].join()`)}`,
    [`src/main.${extension}`]: `${cjs ? CJS_HEAD : HEAD}${use('outer')}
      const job = remote(() => 'old main,' + outer)
      run((call) => {
        const files = ['main', 'outer', 'inner'].map((name) => 'src/' + name + '.${extension}')
        ${harm}
        return call(job)
      }, { useSnapshots: ${useSnapshots} })`,
  }
}

const kinds = [
  ['mjs', []],
  ['cjs', []],
  ['mts', tsx],
  ['ts', tsx],
  ...(process.features.typescript ? [['mts', []]] : []),
]
for (const [extension, flags] of kinds) {
  for (const [what, harm] of [
    ['edited', 'files.forEach(edit)'],
    ['deleted', `fs.rmSync('src', { recursive: true })`],
  ]) {
    test(`${what} .${extension} files load as they were${flags.length > 0 ? ', under tsx' : ''}`, async (t) => {
      const { result } = project(t, layers(extension, harm))
      t.is(await result(flags.concat(`src/main.${extension}`)), 'old main,old outer,old inner,dep')
    })
  }
}

for (const type of ['module', 'commonjs']) {
  test(`a ${type} project loads on a machine that has none of its files`, async (t) => {
    const { result } = project(t, {
      'package.json': JSON.stringify({ type }),
      'job.js':
        type === 'module'
          ? `import { remote } from 'grain-scheduler'\nexport default remote(() => 'done')`
          : `module.exports = require('grain-scheduler').remote(() => 'done')`,
      'main.mjs': `${HEAD}import job from './job.js'
        await run((call) => {
          for (const name of fs.readdirSync('.')) fs.rmSync(name, { recursive: true })
          return call(job)
        }, { useSnapshots: true })`,
    })
    t.is(await result(['main.mjs']), 'done')
  })
}

test('without a snapshot, a changed or missing import is an error that names it', async (t) => {
  const outcome = (harm) => project(t, layers('mjs', harm, false)).result(['src/main.mjs'])
  t.regex(await outcome('edit(files[2])'), /^ShippingError: .*inner\.mjs has changed/)
  t.regex(await outcome('fs.rmSync(files[1])'), /^ShippingError: .*outer\.mjs is missing/)
})

test('an edited module keeps its path and its data files, and nothing is written', async (t) => {
  const { folder, result } = project(t, {
    'data.txt': 'data',
    'main.mjs': `${HEAD}const job = remote(() => ['old', import.meta.filename, fs.readFileSync(new URL('data.txt', import.meta.url), 'utf8')])
      await run((call) => (edit('main.mjs'), call(job)), { useSnapshots: true })`,
  })
  t.deepEqual(await result(['main.mjs']), ['old', join(folder, 'main.mjs'), 'data'])
  t.deepEqual(readdirSync(folder).toSorted(), ['data.txt', 'main.mjs', 'node_modules'])
})

test('JSON, CommonJS, subpath imports and linked packages are in the snapshot', async (t) => {
  const { folder, result } = project(t, {
    'package.json': '{ "type": "module", "imports": { "#lib/*": "./lib/*.js" } }',
    'a.json': '"old"',
    'b.cjs': 'exports.old = "old"',
    'lib/c.js': 'export default "old"',
    'linked/package.json': '{ "exports": { "import": "./d.mjs" } }',
    'linked/d.mjs': 'export default "old"',
    'main.js': `${HEAD}import a from './a.json' with { type: 'json' }
      import { old as b } from './b.cjs'
      import c from '#lib/c'
      import d from 'linked'
      const job = remote(() => [a, b, c, d].join())
      await run((call) => (['a.json', 'b.cjs', 'lib/c.js', 'linked/d.mjs'].forEach(edit), call(job)), { useSnapshots: true })`,
  })
  symlinkSync('../linked', join(folder, 'node_modules/linked'))
  t.is(await result(['main.js']), 'old,old,old,old')
})

test('an ES module under tsx gets the old version of a CommonJS TypeScript import', async (t) => {
  const { result } = project(t, {
    'lib.cts': 'export const word: string = "old"',
    'main.mts': `${HEAD}import lib from './lib.cts'
      const job = remote(() => lib.word)
      await run((call) => (edit('lib.cts'), call(job)), { useSnapshots: true })`,
  })
  t.is(await result([...tsx, 'main.mts']), 'old')
})

test('a file that a job imports only when it runs is the old one too', async (t) => {
  for (const [head, extension, load] of [
    [HEAD, 'mjs', 'await import'],
    [CJS_HEAD, 'cjs', 'require'],
  ]) {
    const { result } = project(t, {
      'lazy.cjs': 'exports.word = "old"',
      [`main.${extension}`]: `${head}const job = remote(async (now) => now && (${load}('./lazy.cjs')).word)
        run(async (call) => (await call(job, false), edit('lazy.cjs'), call(job, true)), { useSnapshots: true })`,
    })
    t.is(await result([`main.${extension}`]), 'old')
  }
})

test('a module imported after the start is covered from then on, and shares loaded modules', async (t) => {
  const { result } = project(t, {
    'state.mjs': 'export const seen = []',
    'later.mjs': `${HEAD}import { seen } from './state.mjs'\nexport const job = remote(() => ['old', ...seen])`,
    'main.mjs': `${HEAD}import { seen } from './state.mjs'
      const first = remote(() => seen.push('first'))
      await run(async (call) => {
        await call(first)
        const { job } = await import(['.', 'later.mjs'].join('/'))
        edit('later.mjs')
        return call(job)
      }, { useSnapshots: true })`,
  })
  t.deepEqual(await result(['main.mjs']), ['old', 'first'])
})

test('a module edited between the snapshot and its import is the new one', async (t) => {
  const { result } = project(t, {
    'later.mjs': `${HEAD}export const job = remote(() => 'old')`,
    'main.mjs': `${HEAD}remote(() => {})
      await run(async (call) => (edit('later.mjs'), call((await import('./later.mjs')).job)), { useSnapshots: true })`,
  })
  t.is(await result(['main.mjs']), 'new')
})

test('the import of a required ES module is never silently the new one', async (t) => {
  const { result } = project(t, {
    'inner.mjs': 'export const word = "old"',
    'outer.mjs': 'export * from "./inner.mjs"',
    'main.cjs': `${CJS_HEAD}const { word } = require('./outer.mjs')
      const job = remote(() => word)
      run((call) => (edit('inner.mjs'), call(job)), { useSnapshots: true })`,
  })
  t.regex(await result(['main.cjs']), /inner\.mjs has changed/)
})

test("a snapshot holds only the user's files", async (t) => {
  const { folder } = project(t, {
    'word.mjs': `export default 'a'`,
    'job.mjs': `${HEAD}import word from './word.mjs'\nremote(() => word)`,
  })
  await wire.loadModule(join(folder, 'job.mjs'))
  t.deepEqual(
    wire.takeSnapshot().files.map(([file]) => file),
    [join(folder, 'job.mjs'), join(folder, 'word.mjs')],
  )
})

test('any flipped bit, and any added zero, changes a content hash', (t) => {
  const hashes = new Set()
  for (let length = 1; length <= 40; length++) {
    hashes.add(contentHash(new Uint8Array(length)))
    for (let bit = 0; bit < length * 8; bit++) {
      hashes.add(contentHash(new Uint8Array(length).with(bit >> 3, 1 << (bit & 7))).slice(0, 12))
    }
  }
  t.is(hashes.size, 40 + (8 * 40 * 41) / 2)
})

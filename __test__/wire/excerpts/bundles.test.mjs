import test from 'ava'
import { build } from 'esbuild'

import { folderWith, HEAD, runIn } from './scripts.mjs'

const files = {
  'table.cjs': 'const table = []\nfor (const n of [1, 2]) table.push(n)\nmodule.exports = table',
  'jobs.mjs': `${HEAD}import table from './table.cjs'
    import * as v from 'valibot'
    export const sum = delayed((x) => v.parse(v.number(), x) + table[1]).with(Cores(1))`,
  'lazy.mjs': `${HEAD}import table from './table.cjs'
    const factor = table[1] + 1
    export const triple = delayed((x) => x * factor).with(Cores(1))`,
  'main.mjs': `${HEAD}import { Command } from 'commander'
    import { sum } from './jobs.mjs'
    console.log('migrating')
    fs.appendFileSync('calls', 'once')
    const program = new Command().argument('<n>').action(async (n) => {
      console.log('action')
      const { triple } = await import('./lazy.mjs')
      console.log(await run(() => triple(sum(Number(n)))), fs.readFileSync('calls', 'utf8'))
    })
    program.parseAsync().catch(console.error)`,
}
const REQUIRE = `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`

for (const { title, entry, ...options } of [
  { title: 'an ES module', entry: 'main.mjs', format: 'esm', banner: { js: REQUIRE } },
  { title: 'a minified CommonJS', entry: 'main.cjs', format: 'cjs', minify: true },
  { title: 'a minified, wrapped', entry: 'main.cjs', format: 'iife', minify: true },
  { title: 'a split', entry: 'main.mjs', format: 'esm', splitting: true, banner: { js: REQUIRE } },
]) {
  test(`${title} bundle starts once, and runs the jobs of a module that it imports later`, async (t) => {
    const folder = folderWith(t, files, ['commander', 'valibot'])
    await build({
      ...options,
      absWorkingDir: folder,
      entryPoints: ['main.mjs'],
      outdir: 'out',
      outExtension: { '.js': entry.slice(-4) },
      bundle: true,
      platform: 'node',
      external: ['grain-scheduler'],
    })
    const { stdout, stderr } = await runIn(t, folder, [`out/${entry}`, '2'])
    t.deepEqual({ stdout, stderr }, { stdout: 'migrating\naction\n12 once\n', stderr: '' })
  })
}

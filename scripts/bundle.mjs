// Has esbuild link the sources into one file, since Node takes far longer to find and read three
// hundred files than to run them, and does so again in every runner, actor and thread.
//
//   dist/library.js   every module, and a function that gives the exports of any one
//   dist/loader.js    loads that once (src/loader.ts)
//   dist/**/*.js      a stub for each module, which asks the loader for it
//   dist/**/*.mjs     the same for `import`, which would otherwise start a lexer to read the stub
//
// So there is one copy of each module however it is reached. As anywhere, a module runs after all
// that it imports. What is costly and seldom used is loaded with `require`, where it is needed.
import * as fs from 'node:fs'
import { posix as path } from 'node:path'
import { build } from 'esbuild'

import { adaptModule, finishLibrary } from './bundle/edits.mjs'

const LOADER = 'loader.js'
/** @type {import('esbuild').BuildOptions} */
const COMMON = { platform: 'node', target: 'node20.19', packages: 'external', logLevel: 'error' }

// A module's id is its path under dist/, such as `tasks/scope.js`.
const idOf = (/** @type {string} */ file) => path.relative('src', file).replace(/\.ts$/, '.js')
const sourceOf = (/** @type {string} */ id) => `src/${id.replace(/\.js$/, '.ts')}`

/** @param {string} from @param {string} to @returns {string} */
function specifier(from, to) {
  const relative = path.relative(path.dirname(from), to)
  return relative.startsWith('../') ? relative : `./${relative}`
}

/** @returns {Promise<Map<string, string>>} The names that each module exports, as a list in code. */
async function listExports() {
  const entryPoints = fs
    .readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts') && !name.endsWith('.d.ts'))
    .map((name) => `src/${name}`)
    .filter((file) => idOf(file) !== LOADER)
  const { metafile } = await build({
    ...COMMON,
    entryPoints,
    bundle: true,
    splitting: true,
    format: 'esm',
    outdir: 'dist',
    write: false,
    metafile: true,
  })
  // esbuild gives a `default` to a script that exports nothing. No module here has a real one.
  const list = (/** @type {string[]} */ names) =>
    names.filter((name) => name !== 'default').join(', ')
  return new Map(
    Object.values(metafile.outputs)
      .flatMap(({ entryPoint, exports }) => (entryPoint ? [[idOf(entryPoint), list(exports)]] : []))
      .toSorted(([a], [b]) => a.localeCompare(b)),
  )
}

/**
 * `require` gives a plain object of a module's exports, made once. The one that esbuild would give
 * is made at each call, and consists of getters, which are slower and which no test can mock.
 *
 * @param {Map<string, string>} exported @returns {import('esbuild').Plugin}
 */
function ownModules(exported) {
  // The library's timers must keep real time under a user's mocks.
  const TIMERS = path.resolve('src/native/timers.ts')
  return {
    name: 'own-modules',
    setup(plugin) {
      plugin.onResolve({ filter: /^node:timers$/ }, ({ importer }) =>
        importer === TIMERS ? undefined : { path: TIMERS },
      )
      plugin.onResolve({ filter: /^\./ }, ({ kind, path: request, resolveDir }) => {
        if (kind !== 'require-call') return undefined
        const id = idOf(path.join(resolveDir, request))
        return exported.has(id)
          ? { path: id, namespace: 'exports' }
          : { path: specifier('library.js', id), external: true }
      })
      plugin.onLoad({ filter: /./, namespace: 'exports' }, ({ path: id }) => ({
        contents: `import { ${exported.get(id)} } from './${sourceOf(id)}'
          module.exports = __exportsOf({ ${exported.get(id)} })`,
        resolveDir: process.cwd(),
      }))
      plugin.onLoad({ filter: /\.ts$/, namespace: 'file' }, ({ path: file }) => ({
        contents: adaptModule(idOf(file), fs.readFileSync(file, 'utf8')),
        loader: 'ts',
      }))
    },
  }
}

/** @param {Map<string, string>} exported */
async function writeLibrary(exported) {
  const cases = [...exported.keys()].map((id) => `case '${id}': return require('./${id}')`)
  const { outputFiles } = await build({
    ...COMMON,
    stdin: {
      contents: `module.exports = (id) => { switch (id) { ${cases.join('\n')} } }`,
      resolveDir: 'src',
      sourcefile: 'modules',
    },
    bundle: true,
    format: 'cjs',
    inject: ['scripts/bundle/runtime.mjs', 'scripts/bundle/timers.mjs'],
    plugins: [ownModules(exported)],
    banner: { js: '"use strict";' },
    // Every process reads it all, so comments and indentation go. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 120,
    sourcemap: 'linked',
    sourcesContent: false,
    outfile: 'dist/library.js',
    write: false,
  })
  const [map, code] = outputFiles.map(({ text }) => text)
  fs.writeFileSync('dist/library.js', finishLibrary(code))
  // The package has no src/, so the map holds the sources, as they were before `adaptModule`.
  const payload = JSON.parse(map)
  payload.sourcesContent = payload.sources
    .map((/** @type {string} */ name) => path.join('dist', name))
    .map((/** @type {string} */ file) =>
      fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : null,
    )
  fs.writeFileSync('dist/library.js.map', JSON.stringify(payload))
}

/** @param {string} id @param {string} names @param {boolean} isPublic */
function writeStubs(id, names, isPublic) {
  const write = (/** @type {string} */ file, /** @type {string[]} */ ...lines) =>
    fs.writeFileSync(path.join('dist', file), `${lines.join('\n')}\n`)
  const load = `('${specifier(id, LOADER)}').load('${id}')`
  const [firstLine] = fs.readFileSync(sourceOf(id), 'utf8').split('\n', 1)
  fs.mkdirSync(path.join('dist', path.dirname(id)), { recursive: true })
  // The last line never runs: it tells `import` the names.
  write(
    id,
    ...(firstLine.startsWith('#!') ? [firstLine] : []),
    `module.exports = require${load}`,
    `0 && (module.exports = { ${names} })`,
  )
  if (!isPublic) return
  const [stem, stub] = [id.slice(0, -'.js'.length), specifier(id, id)]
  write(
    `${stem}.mjs`,
    `import { createRequire } from 'node:module'`,
    `export const { ${names} } = createRequire(import.meta.url)${load}`,
  )
  // A bundler cannot follow createRequire.
  write(`${stem}.bundler.mjs`, `export { ${names} } from '${stub}'`)
  write(`${stem}.d.mts`, `export * from '${stub}'`)
}

/**
 * Writes all the JavaScript of dist/. Call it in the repository's root.
 *
 * @param {string[]} entries The ids of the public modules.
 */
export async function bundle(entries) {
  const exported = await listExports()
  await writeLibrary(exported)
  await build({ ...COMMON, entryPoints: [sourceOf(LOADER)], format: 'cjs', outdir: 'dist' })
  for (const [id, names] of exported) writeStubs(id, names, entries.includes(id))
}

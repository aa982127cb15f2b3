// Joins the modules that tsc wrote into one file, since Node takes far longer to find and read two
// hundred files than to run them, and does so again in every runner, actor and thread.
//
//   dist/library.js   every module, as a function that runs when it is first required
//   dist/loader.js    loads that once (src/loader.ts)
//   dist/**/*.js      a stub where each module was, which asks the loader for it
//   dist/**/*.mjs     the same for `import`, which would otherwise start a lexer to read the stub
//
// So there is one copy of each module however it is reached, a process runs only the modules that it
// uses, and `__dirname` is what it would be without all this. A module that is needed only for its
// effects must be imported as `import './module.js'`.
import * as fs from 'node:fs'
import { posix as path } from 'node:path'
import { transformSync } from 'esbuild'

const LOADER = 'loader.js'
/** The modules that run for every task, value, message or job. */
const HOT = new RegExp(
  [
    'tasks/(?!run-process|task-tree)',
    'wire/codec/(?!canonical)',
    'native/(actor-hub|addon|broadcast|polling|protocol|records|runner-lanes|scheduler-client)\\.',
    'actors/(actor|codec|errors|portal|dialogue/|link/)',
    'jobs/(host|delayed/|dispatch/|runner/)',
  ]
    .map((start) => `^${start}`)
    .join('|'),
)
const RELATIVE_REQUIRE = /\brequire(\.resolve)?\((['"])(\.\.?\/[^'"]+)\2\)/g
const EXPORT_ALL = /^__exportStar\((.+), exports\);$/gm
const REEXPORT =
  /^Object\.defineProperty\(exports, "([\w$]+)", \{ enumerable: true, get: function \(\) \{ return (.+); \} \}\);$/gm
const DYNAMIC_IMPORT = /(?<![\w$.'"`])import\((?!\))/g
const STATIC_IMPORT = /^(?:const|var) (\w+) = (?:__importStar\()?__load\("(.+)"\)\)?;$/gm
const PASSED_ON = /^Object\.assign\(exports, __load\("(.+)"\)\);$/gm
const EXPORTED_CONSTANT = /^exports\.(\w+) = (?!exports\.\w+ = |void 0;)/gm
const EXPORTS_AHEAD = /^(exports\.\w+ = )+void 0;$/gm
const ES_MODULE_MARK = 'Object.defineProperty(exports, "__esModule", { value: true });'
const HELPER =
  /^var __(createBinding|exportStar|setModuleDefault|importStar) = [^]*?^\}\)?\)?(\(\))?;$/gm

// The modules use `__load` and `__import`, so none may declare those names.
const RUNTIME = `
const __import = module.import ?? ((url) => import(url));
// In a user's own bundle, no module may take the folder for this package's.
const inPlace = __filename.endsWith('/dist/library.js');
const loaded = new Map();
function __load(id) {
  let record = loaded.get(id);
  if (record) return record.exports;
  loaded.set(id, (record = { exports: Object.defineProperty({}, '__esModule', { value: true }) }));
  module.onLoad?.();
  const file = __dirname + '/' + id;
  try {
    modules[id].call(undefined, record.exports, record, inPlace ? file : __filename, file.slice(0, file.lastIndexOf('/')));
  } catch (error) {
    loaded.delete(id);
    throw error;
  }
  return record.exports;
}
module.exports = __load;
`

/** @param {string} from @param {string} to @returns {string} */
function specifier(from, to) {
  const relative = path.relative(path.dirname(from), to)
  return relative.startsWith('../') ? relative : `./${relative}`
}

/** @param {string} id @param {Map<string, string>} sources @returns {string} */
function rewrite(id, sources) {
  return (
    String(sources.get(id))
      .replace(/^#!.*\n/, '')
      .replace('"use strict";\n', '')
      // There are no cycles and no `export let`, so a copy does for a getter, and is faster to call.
      .replace(EXPORT_ALL, 'Object.assign(exports, $1);')
      .replace(REEXPORT, 'exports.$1 = $2;')
      .replace(DYNAMIC_IMPORT, '__import(')
      .replace(RELATIVE_REQUIRE, (_, resolve = '', _quote, relative) => {
        const target = path.join(path.dirname(id), relative)
        return sources.has(target) && !resolve
          ? `__load("${target}")`
          : `require${resolve}("${specifier('library.js', target)}")`
      })
  )
}

/** @param {string} id @param {Map<string, string>} sources @returns {string[]} */
function exportedNames(id, sources) {
  const code = rewrite(id, sources)
  const own = Array.from(code.matchAll(/\bexports\.([\w$]+) = /g), ([, name]) => name)
  const passedOn = [...code.matchAll(PASSED_ON)]
  return [...new Set([...own, ...passedOn.flatMap(([, from]) => exportedNames(from, sources))])]
}

/**
 * The module and the name that an export comes from. Importing it from there spares a process the
 * rest of a layer's index.
 *
 * @param {string} id @param {string} name @param {Map<string, string>} sources
 * @returns {[string, string]}
 */
function originOf(id, name, sources) {
  const code = rewrite(id, sources)
  if (!/(^|\/)(index|public)\.js$/.test(id)) return [id, name]
  const [, alias, original] =
    new RegExp(`^exports\\.${name} = (\\w+)\\.(\\w+);$`, 'm').exec(code) ?? []
  const named = [...code.matchAll(STATIC_IMPORT)].find(([, known]) => known === alias)
  if (named) return originOf(named[2], original, sources)
  const all = [...code.matchAll(PASSED_ON)].find(([, from]) =>
    exportedNames(from, sources).includes(name),
  )
  return all ? originOf(all[1], name, sources) : [id, name]
}

/** @param {string} object @returns {RegExp} */
function membersOf(object) {
  return new RegExp(`(?<![\\w$/]|[^.]\\.)${object}\\.(\\w+)\\b(?! = )`, 'g')
}

/**
 * Between hot modules an import becomes a `const`, which V8 can inline and fold, as does a module's
 * own exported constant. Any other import loads its module when it is first used.
 *
 * @param {string} id @param {Map<string, string>} sources @returns {string}
 */
function link(id, sources) {
  let code = rewrite(id, sources)
  /** @type {Map<string, string>} */
  const locals = new Map()
  // Short, since every process reads them, and with a `$`, which the sources' own names lack.
  const localFor = (/** @type {string} */ use) =>
    locals.get(use) ?? locals.set(use, `$${locals.size}`).get(use)

  for (const [line, alias, from] of [...code.matchAll(STATIC_IMPORT)]) {
    const names = exportedNames(from, sources)
    /** @type {Set<string>} */
    const bindings = new Set()
    code = code.replace(membersOf(alias), (use, name) => {
      if (!names.includes(name)) return use
      const [origin, original] = originOf(from, name, sources)
      const member = `__load("${origin}").${original}`
      if (!HOT.test(id) || !HOT.test(origin)) return `(${member})`
      bindings.add(`const ${localFor(use)} = ${member};`)
      return `${localFor(use)}`
    })
    const isUsedWhole = new RegExp(`\\b${alias}\\b`).test(code.replace(line, ''))
    code = code.replace(line, () => (isUsedWhole ? line : '') + [...bindings].join(''))
  }
  const constants = Array.from(code.matchAll(EXPORTED_CONSTANT), ([, name]) => name)
  return code
    .replace(membersOf('exports'), (use, name) =>
      constants.includes(name) ? `${localFor(use)}` : use,
    )
    .replace(EXPORTED_CONSTANT, (start, name) =>
      locals.has(`exports.${name}`) ? `const ${locals.get(`exports.${name}`)} = ${start}` : start,
    )
}

/** Drops what tsc writes for cycles and for foreign modules, of which there are none here. */
function trim(/** @type {string} */ code) {
  return code
    .replace(ES_MODULE_MARK, '')
    .replace(EXPORTS_AHEAD, '')
    .replace(HELPER, '')
    .replaceAll('__importStar(', '(')
}

/** @param {Map<string, string>} sources @returns {string} */
function library(sources) {
  const modules = [...sources.keys()].map((id) => {
    const code = trim(link(id, sources))
    return `"${id}"(exports, module, __filename, __dirname) {\n${code}},\n`
  })
  // Every process reads it all, so comments and indentation go. V8 takes ASCII as it is, without decoding it.
  const whole = `"use strict";\nconst modules = {\n${modules.join('\n')}};${RUNTIME}`
  return transformSync(whole, { minifyWhitespace: true, lineLimit: 100 }).code.replace(
    /[\u0080-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/**
 * Rewrites the compiler's output in place.
 *
 * @param {string} folder
 * @param {string[]} entries The public modules, by their paths under `folder`.
 */
export function bundle(folder, entries) {
  const write = (/** @type {string} */ id, /** @type {string[]} */ ...lines) =>
    fs.writeFileSync(path.join(folder, id), `${lines.join('\n')}\n`)
  const sources = new Map(
    fs
      .readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .filter((id) => id.endsWith('.js') && id !== LOADER)
      .toSorted((a, b) => a.localeCompare(b))
      .map((id) => [id, fs.readFileSync(path.join(folder, id), 'utf8')]),
  )
  write('library.js', library(sources))
  for (const [id, source] of sources) {
    const names = exportedNames(id, sources).join(', ')
    const load = `('${specifier(id, LOADER)}').load('${id}')`
    // The last line never runs: it tells `import` the names.
    write(
      id,
      ...(source.match(/^#!.*/) ?? []),
      `module.exports = require${load}`,
      `0 && (module.exports = { ${names} })`,
    )
    if (!entries.includes(id)) continue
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
}

// Builds whatever is missing or stale: the dependencies, the addon, then the TypeScript.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import * as fs from 'node:fs'
import * as path from 'node:path'
import { fileURLToPath } from 'node:url'

import { bundle } from './bundle.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

/** @param {string} command @param {string[]} args */
function execute(command, args) {
  // A build's chatter goes to stderr, so that `npm start` prints only its result.
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] })
  if (status === 0) return
  console.error(`build: ${command} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`)
  process.exit(1)
}

/** @param {string[]} inputs @returns {string} */
function digest(inputs) {
  const hash = createHash('sha256')
  for (const input of inputs) {
    const files = fs.statSync(input).isDirectory()
      ? fs.readdirSync(input, { recursive: true }).map((name) => path.join(input, name))
      : [input]
    for (const file of files.toSorted((a, b) => a.localeCompare(b))) {
      if (fs.statSync(file).isFile()) hash.update(file).update(fs.readFileSync(file))
    }
  }
  return hash.digest('hex')
}

/** @param {string} stamp @param {string[]} inputs @param {() => void} build */
function whenStale(stamp, inputs, build) {
  const current = digest(inputs)
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === current) return
  build()
  fs.writeFileSync(stamp, current)
}

whenStale('node_modules/.stamp', ['package-lock.json'], () => {
  // npm has just installed them when it runs this script as part of an install.
  if (process.env.npm_lifecycle_event === 'prepare') return
  execute('npm', ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error'])
})

const crates = ['core', 'net', 'node'].flatMap((name) => [
  `crates/${name}/src`,
  `crates/${name}/Cargo.toml`,
])
whenStale('addon/.stamp', ['Cargo.toml', 'Cargo.lock', ...crates], () => {
  execute('node_modules/.bin/napi', [
    ...['build', '--release', '--platform', '--no-js', '--dts', 'binding.d.ts'],
    ...['--manifest-path', 'crates/node/Cargo.toml', '--output-dir', 'addon'],
  ])
})

const sources = ['src', 'tsconfig.json', 'package.json', 'scripts/bundle.mjs', 'addon/binding.d.ts']
whenStale('dist/.stamp', sources, () => {
  fs.rmSync('dist', { recursive: true, force: true })
  execute('node_modules/.bin/tsc', [])
  const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'))
  const entries = Object.values(exports).flatMap((entry) => entry.default ?? [])
  bundle(
    'dist',
    entries.map((file) => path.relative('dist', file)),
  )
  // Whatever is not TypeScript, such as a page's files, is copied as it is.
  fs.cpSync('src', 'dist', { recursive: true, filter: (file) => !file.endsWith('.ts') })
  fs.chmodSync('dist/cli/main.js', 0o755)
})

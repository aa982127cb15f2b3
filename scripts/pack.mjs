// Writes the tarballs of a release to release/, or to the folder given: the main package, this
// machine's platform package, and that of each platform whose binary has been put in npm/.
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'

import { execute, fail, ROOT } from './execute.mjs'
import { glibcBeyond, NEWEST_GLIBC, PLATFORMS, thisPlatform } from './platforms.mjs'

const destination = resolve(process.argv[2] ?? join(ROOT, 'release'))
process.chdir(ROOT)
const staging = fs.mkdtempSync(join(tmpdir(), 'grain-pack-'))
process.on('exit', () => fs.rmSync(staging, { recursive: true, force: true }))

/** @param {string} folder */
const manifestIn = (folder) => JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8'))
const main = manifestIn('.')
for (const key of ['scripts', 'devDependencies', 'overrides', 'prettier']) delete main[key]

/**
 * @param {{ name: string }} manifest
 * @param {[from: string, to?: string][]} files
 * @returns {string} The folder to pack.
 */
function stage(manifest, files) {
  const folder = join(staging, manifest.name)
  for (const [from, to = from] of [['LICENSE'], ...files]) {
    if (fs.existsSync(from)) fs.cpSync(from, join(folder, to), { recursive: true })
  }
  fs.writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`)
  return folder
}

/** @param {string} platform @returns {string[]} Its folder, if there is a binary for it. */
function stagePlatform(platform) {
  const folder = join('npm', platform)
  const manifest = { ...manifestIn(folder), version: main.version, repository: main.repository }
  const binary = [folder, ...(platform === thisPlatform() ? ['addon'] : [])]
    .map((place) => join(place, manifest.main))
    .find((file) => fs.existsSync(file))
  if (!binary) return []
  const tooNew = platform.endsWith('-gnu') ? glibcBeyond(binary) : []
  if (tooNew.length > 0)
    fail(`${binary} needs ${tooNew.join(', ')}, but a release must run on glibc ${NEWEST_GLIBC}.`)
  return [
    stage(manifest, [
      [binary, basename(binary)],
      [join(folder, 'README.md'), 'README.md'],
    ]),
  ]
}

// The platform packages are named only here. In the repository's own package.json they would break
// `npm ci` for every version that is not published yet.
function stageMain() {
  const optionalDependencies = Object.fromEntries(
    PLATFORMS.map((platform) => [`${main.name}-${platform}`, main.version]),
  )
  const files = [['dist'], ['addon/binding.d.ts'], ['README.md']]
  return stage({ ...main, optionalDependencies }, files)
}

execute(process.execPath, ['scripts/build.mjs'], { GRAIN_PORTABLE: '1' })
const folders = [stageMain(), ...PLATFORMS.flatMap(stagePlatform)]
fs.mkdirSync(destination, { recursive: true })
for (const name of fs.readdirSync(destination)) {
  if (/^grain-scheduler-.*\.tgz$/.test(name)) fs.rmSync(join(destination, name))
}
execute('npm', ['pack', '--loglevel=error', '--pack-destination', destination, ...folders])

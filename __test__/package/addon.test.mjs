import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'

import { PLATFORMS, thisPlatform } from '../../scripts/platforms.mjs'
import { node, ROOT } from '../programs.mjs'
import { projectWithCopy } from './copy.mjs'

const PACKAGE = `grain-scheduler-${thisPlatform()}`
const BINARY = `grain.${thisPlatform()}.node`
const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { version } = manifestIn(ROOT)

/** Gives what `run` resolves to, or its error's message and its cause's code. */
function setUp(t, prelude = '') {
  const { folder, copy } = projectWithCopy(t, {
    'main.mjs': `import { run } from 'grain-scheduler'
      ${prelude}
      console.log(await run(() => 'ran').catch((error) => error.message + ' ' + error.cause?.code))`,
  })
  const platformFolder = join(folder, 'node_modules', PACKAGE)
  return {
    copy,
    outcome: async () => (await node(t, ['main.mjs'], { cwd: folder }).ended).stdout.trim(),
    install(place = (file) => symlinkSync(join(ROOT, 'addon', BINARY), file)) {
      mkdirSync(platformFolder)
      writeFileSync(join(platformFolder, 'package.json'), JSON.stringify({ main: BINARY }))
      place(join(platformFolder, BINARY))
    },
  }
}

test('the addon is found in the platform package', async (t) => {
  const { install, outcome } = setUp(t)
  install()
  t.is(await outcome(), 'ran')
})

test("a missing platform package is named, with the loader's own error", async (t) => {
  const message = await setUp(t).outcome()
  t.true(message.includes(`Cannot find module '${PACKAGE}'`), message)
  t.true(message.includes(`Install ${PACKAGE}@${version}.`), message)
  t.regex(message, /MODULE_NOT_FOUND$/)
})

test("a binary that cannot be loaded gives the dynamic linker's reason", async (t) => {
  const { install, outcome } = setUp(t)
  install((file) => writeFileSync(file, 'not a library '.repeat(20)))
  const message = await outcome()
  t.true(message.includes(`addon from ${PACKAGE}: `), message)
  t.regex(message, /invalid ELF header|mach-o|Exec format error/)
  t.regex(message, /ERR_DLOPEN_FAILED$/)
})

test('an addon of another version is refused', async (t) => {
  const { copy, install, outcome } = setUp(t)
  install()
  const manifest = { ...manifestIn(copy), version: '99.0.0' }
  writeFileSync(join(copy, 'package.json'), JSON.stringify(manifest))
  const message = await outcome()
  t.true(message.includes(`${PACKAGE}, which is version ${version}.`), message)
  t.true(message.includes(`Install ${PACKAGE}@99.0.0.`), message)
})

test('a platform with no prebuilt package is told what to do instead', async (t) => {
  const on = (name) => setUp(t, `Object.defineProperty(process, 'platform', { value: '${name}' })`)
  t.regex(await on('win32').outcome(), /under WSL/)
  t.regex(await on('freebsd').outcome(), /none prebuilt for freebsd-.*needs Rust/)
})

test('the loader, the workflow and npm/ agree on the platforms', (t) => {
  const [loader, workflow] = ['src/native/addon.ts', '.github/workflows/ci.yml'].map((file) =>
    readFileSync(join(ROOT, file), 'utf8'),
  )
  const named = (text) => [...new Set(text.match(/\b(darwin-\w+64|linux-\w+64-(gnu|musl))\b/g))]
  t.deepEqual(named(loader).toSorted(), PLATFORMS)
  t.deepEqual(named(workflow).toSorted(), PLATFORMS)
  for (const platform of PLATFORMS) {
    const [os, cpu] = platform.split('-')
    t.like(manifestIn(join(ROOT, 'npm', platform)), {
      name: `grain-scheduler-${platform}`,
      main: `grain.${platform}.node`,
      version,
      os: [os],
      cpu: [cpu],
    })
  }
})

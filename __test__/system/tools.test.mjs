// The library under tools that are too large to install for `npm test`.
import { mkdirSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'

import test from 'ava'

import { TOOLS } from '../../scripts/tools.mjs'
import { ELSEWHERE, everywhere } from '../elsewhere.mjs'
import { node, project } from '../programs.mjs'

function projectWith(t, tools, files) {
  const folder = project(t, files)
  for (const name of tools) {
    const link = join(folder, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(join(TOOLS, name), link)
  }
  return folder
}

// Only the package's own tsconfig.json makes a field without a value exist.
const WORKSPACE = {
  'app/tsconfig.json': JSON.stringify({
    compilerOptions: { module: 'commonjs', target: 'es2020', useDefineForClassFields: true },
  }),
  'app/look.ts': everywhere('Object.keys(new Point()).join()', 'class Point { x?: number }'),
  'app/main.ts': `import { report } from './look'; process.chdir('/'); report()`,
  'app/bin.js': `require('ts-node').register({ transpileOnly: true }); require('./main.ts')`,
}

for (const [way, args] of Object.entries({
  'its command': [join(TOOLS, 'ts-node/dist/bin.js'), '-T', 'main.ts'],
  'its register()': ['bin.js'],
})) {
  test.serial(`ts-node compiles alike everywhere in a workspace, through ${way}`, async (t) => {
    const cwd = join(projectWith(t, ['ts-node', 'typescript'], WORKSPACE), 'app')
    const { stdout, stderr } = await node(t, args, { cwd }).ended
    t.is(stdout + stderr, `${Array(ELSEWHERE).fill('x').join(' ')}\n`)
  })
}

const FAKE = `(await import('@sinonjs/fake-timers')).default.install()`
const IMPORT = `const { job } = await import('./job.mjs'), { run, sleep } = await import('grain-scheduler')`

for (const [when, steps] of [
  ['before', [FAKE, IMPORT]],
  ['after', [IMPORT, FAKE]],
]) {
  test.serial(`jobs run under sinon's timers, faked ${when} the import`, async (t) => {
    const cwd = projectWith(t, ['@sinonjs/fake-timers'], {
      'job.mjs': `import { Cores, delayed } from 'grain-scheduler'
        export const job = delayed(() => (console.log('printed'), 7)).with(Cores(1))`,
      'main.mjs': `${steps.join(';\n')}
        console.log(await run(async () => (await sleep(5), job())))`,
    })
    const ended = await node(t, ['main.mjs'], { cwd, timeout: 60_000 }).ended
    t.like(ended, { code: 0, stdout: 'printed\n7\n', stderr: '' })
  })
}

import test from 'ava'
import {
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { keyIn, labelIn, relabel } from '../../../dist/jobs/cache/store/record.js'
import { EntryReader } from '../../../dist/jobs/cache/store/survey.js'
import { until } from '../../programs.mjs'
import { filesIn } from './folders.mjs'
import { editable, TSX } from './projects.mjs'

// The programs in `project` wrote `keys-1` and `keys-2`, each with that scheme of keys. Users have
// such folders. If one of these tests fails, change the code and not the fixture.
const fixture = (name) => fileURLToPath(new URL(name, import.meta.url))

const PROGRAMS = {
  'one-file.mjs': [1, 2, 3, 4, 5, 7, 8],
  'modules.mjs': [1, 2, 3],
  'common.cjs': [1, 2, 3],
  'typed.mts': [1, 2, 3, 4],
  'required.ts': [1, 2],
}

const NAMES = readdirSync(fixture('project'), { recursive: true })
  .filter((name) => name.endsWith('.txt'))
  .map((name) => name.slice(0, -'.txt'.length))

function unpack(t, keys) {
  const files = NAMES.map((name) => [name, readFileSync(fixture(`project/${name}.txt`))])
  const lab = editable(t, Object.fromEntries(files), ['doubtful.mjs'])
  cpSync(fixture(keys), join(lab.cwd, 'cache'), { recursive: true })
  return lab
}

/** Makes it seem that the results were stored at `time`, and waits until files are later. */
async function redate({ cwd }, time) {
  const folder = join(cwd, 'cache')
  const [segment] = filesIn(folder, '.results')
  const records = []
  new EntryReader(folder).scan(/(\w+)\.v1\.results$/.exec(segment)[1], ({ record }) => {
    record.writeDoubleLE(time, 20)
    records.push(relabel(record, keyIn(record), Buffer.from(labelIn(record))))
  })
  writeFileSync(segment, Buffer.concat(records))
  rmSync(filesIn(folder, '.index')[0])
  await until(() => Date.now() > time + 20)
}

for (const keys of ['keys-1', 'keys-2']) {
  for (const [main, value] of Object.entries(PROGRAMS)) {
    test(`${keys} has the results of ${main}`, async (t) => {
      const command = main.endsWith('ts') ? [...TSX, main] : [main]
      const lab = unpack(t, keys)
      // Its first key left out a file that it requires, so a later copy would get a warning.
      if (main === 'common.cjs') await redate(lab, Date.now() + 1)
      t.like(await lab.run({}, command), { value, stderr: '' })
    })
  }
}

const EDITS = {
  'plugins/first.mjs': 'export default 9',
  'doubtful.mjs': readFileSync(fixture('project/doubtful.mjs.txt'), 'utf8').replace(
    'energy.mjs',
    'forces.mjs',
  ),
  'lib/forces.mjs': "export default () => 'forces'",
}

test('a result of the second scheme checks the files that it notes', async (t) => {
  const lab = unpack(t, 'keys-2')
  t.like(await lab.run(), { value: [1, 2], stderr: '' })
  lab.write({ 'plugins/first.mjs': EDITS['plugins/first.mjs'] })
  t.like(await lab.run(), { value: ['ran again', 2], stderr: '' })
})

test('a result of the first scheme is used until a file that its key left out changes', async (t) => {
  const lab = unpack(t, 'keys-1')
  await redate(lab, Date.now() + 1)
  t.like(await lab.run(), { value: [1, 2], stderr: '' })
  lab.write({ 'plugins/first.mjs': EDITS['plugins/first.mjs'] })
  const { value, stderr } = await lab.run()
  t.deepEqual(value, ['ran again', 2])
  t.regex(stderr, /^grain: An earlier release .* job plugin .*first\.mjs.* run again\.\n$/)
  lab.write(EDITS)
  t.like((await lab.run()).value, { 1: 'forces' })
})

test('a versioned result of the first scheme gets a key that outlasts an edit', async (t) => {
  const lab = unpack(t, 'keys-1')
  await redate(lab, Date.now() + 1)
  await lab.run()
  lab.write({ 'doubtful.mjs': `// edited\n${readFileSync(join(lab.cwd, 'doubtful.mjs'))}` })
  t.like(await lab.run(), { value: ['ran again', 2], stderr: '' })
})

test('in a later copy of the project it is used with a warning, until such a file is edited', async (t) => {
  const lab = unpack(t, 'keys-1')
  await redate(lab, 1000)
  // A busy machine may have paused between making a file and filling it, which looks like an edit.
  for (const name of NAMES) {
    const { birthtime } = statSync(join(lab.cwd, name))
    utimesSync(join(lab.cwd, name), birthtime, birthtime)
  }
  const { value, stderr } = await lab.run()
  t.deepEqual(value, [1, 2])
  t.regex(stderr, /^grain: An earlier release .* job plugin .* used unchecked/)
  const later = new Date(Date.now() + 1000)
  utimesSync(join(lab.cwd, 'plugins/first.mjs'), later, later)
  t.deepEqual((await lab.run()).value, ['ran again', 2])
})

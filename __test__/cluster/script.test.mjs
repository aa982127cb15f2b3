import { existsSync } from 'node:fs'
import { hostname } from 'node:os'
import test from 'ava'
import { runProcess } from 'grain-scheduler'
import {
  batchSystem,
  ConfigError,
  headScript,
  scriptCommand,
  workerScript,
} from '../../dist/cluster/index.js'
import { netOptions } from '../../dist/wire/settings.js'
import {
  argumentsIn,
  configOf,
  ending,
  eventsIn,
  eventually,
  temporaryFolder,
  WORKERS,
  writeCommand,
} from './stand-ins.mjs'

const REQUEST = `
  [worker]
  name = "n{{HHMMSS}}"
  log_file = "logs/w.log"
  [script]
  queue = "q"
  cores = 8
  memory = 1.5
  gpus = 2
  walltime = "1-2"
  extra_args = ["-A lab"]
`
const scriptFor = (text, workdir) =>
  workerScript(configOf(text, workdir).worker, { command: ['grain'] })

function directivesFor(text, workdir) {
  const script = scriptFor(text, workdir)
  return script.text.replaceAll(script.name, 'NAME').match(/^#[^!].*/gm)
}

test('each system gets the request in its own dialect', (t) => {
  const prefixed = (prefix, options) => options.map((option) => `${prefix} ${option}`)
  const pbs = (...resources) =>
    prefixed('#PBS', [
      '-N NAME',
      '-q q',
      ...prefixed('-l', resources),
      '-j oe',
      '-V',
      '-o logs/w.log',
      '-A lab',
    ])
  t.deepEqual(
    directivesFor(`system = "slurm"${REQUEST}`),
    prefixed('#SBATCH', [
      '-J NAME',
      '-p q',
      '--nodes=1',
      '--ntasks-per-node=8',
      '--mem=1536M',
      '--gres=gpu:2',
      '--time=26:00:00',
      '-o /work/logs/w.log',
      '-A lab',
    ]),
  )
  t.deepEqual(
    directivesFor(`system = "PBS"${REQUEST}`),
    pbs('nodes=1:ppn=8:gpus=2,walltime=26:00:00', 'mem=1536mb'),
  )
  t.deepEqual(
    directivesFor(`system = "pbspro"${REQUEST}`),
    pbs('select=1:ncpus=8:mem=1536mb:ngpus=2', 'walltime=26:00:00'),
  )
  t.is(directivesFor(REQUEST), null)
})

test('what is unset has no directive, and a skipped directive is the only change', (t) => {
  t.deepEqual(directivesFor('system = "slurm"'), [
    '#SBATCH -J NAME',
    '#SBATCH --nodes=1',
    '#SBATCH -o /work/NAME.log',
  ])
  const all = directivesFor(`system = "slurm"${REQUEST}`)
  const skipping = `system = "slurm"${REQUEST}skip = ["memory"]`
  t.deepEqual(
    directivesFor(skipping),
    all.filter((line) => !line.includes('--mem')),
  )
  t.regex(scriptFor(skipping).text, /"M":1\b/)
})

test('a template is filled in, without the directives whose values are unset', (t) => {
  const { text, name } = scriptFor(`
    script = { cores = 4, walltime = "90m", extra_args = ["-x", "-y"] }
    [custom_system]
    submit_cmd = "bsub <"
    directory = "#BSUB"
    template = """{c.script.shebang}
#BSUB -J {c.name} -n {c.script.cores} -W {c.script.walltime}
#BSUB -q {c.script.queue}
{c.script.extra_args_str}
echo \${{USER}} \${HOME}
{{MAIN}}
"""`)
  t.deepEqual(text.split('\n').slice(0, 6), [
    '#!/bin/bash',
    `#BSUB -J ${name} -n 4 -W 01:30:00`,
    '#BSUB -x',
    '#BSUB -y',
    'echo ${USER} ${HOME}',
    'cd /work || exit',
  ])
  t.true(text.includes("}}' &"), 'the braces of the command stay as they are')
})

test('workers of one second have different names and logs, even under a fixed name', (t) => {
  const now = new Date(2030, 0, 1, 9, 5, 7)
  for (const [text, shape] of [
    ['', /^w090507-\w{4}$/],
    ['worker.name = "same"', /^same-\w{4}$/],
  ]) {
    const { worker } = configOf(text)
    const scripts = Array.from({ length: 500 }, () => workerScript(worker, { command: [], now }))
    t.regex(scripts[0].name, shape)
    t.is(new Set(scripts.flatMap(({ name, logFile }) => [name, logFile])).size, 1000)
  }
})

test('text that a directive cannot hold is refused', (t) => {
  for (const [text, workdir, message] of [
    ['system = "slurm"', '/a\nb', /control character/],
    ['system = "slurm"', '/a\\b', /backslash/],
    ['system = "slurm"\nworker.log_file = "%j/out"', '/w', /%j in its folder/],
    ['system = "pbs"\nworker.name = "a b"', '/w', /cannot be written safely/],
    ['system = "pbs"\nworker.log_file = "a:b"', '/w', /HOST:PATH/],
    ['worker.log_file = "logs/"', '/w', /is a folder/],
  ]) {
    t.throws(() => scriptFor(text, workdir), { instanceOf: ConfigError, message })
  }
})

test('a worker on another node dials this host where the address names none', (t) => {
  t.true(
    scriptFor('system = "slurm"\naddress = "tcp://:99"').text.includes(`tcp://${hostname()}:99`),
  )
})

async function start(t, shell, command, setup, more = '') {
  const folder = temporaryFolder(t)
  const { worker } = configOf(
    `${more}\nscript.shebang = "#!${shell}"\nscript.setup_cleanup = '''\n${setup}\n'''`,
    folder,
  )
  const system = batchSystem(worker)
  const job = await system.submit(workerScript(worker, { command }))
  t.teardown(() => system.cancel([job]))
  return { folder, system, job }
}

for (const shell of ['/bin/bash', '/bin/sh -eu']) {
  test(`${shell}: deferred lines run after the worker, last first, and keep its status`, async (t) => {
    const { folder, system, job } = await start(
      t,
      shell,
      WORKERS.brief,
      `
      word="it's"
      defer echo "$word" 'first' >>events # a comment
      defer false
      if false; then
        defer echo never >>events
      fi
      defer echo second \\
        >>events
      echo setup >>events`,
    )
    t.is((await ending(system, job)).detail, 'exit status 3')
    t.deepEqual(eventsIn(folder), ['setup', 'worker', 'second', "it's first"])
  })

  test(`${shell}: a set-up that fails runs only the lines deferred so far`, async (t) => {
    const { folder, system, job } = await start(
      t,
      shell,
      WORKERS.brief,
      'defer echo a >>events\nexit 7\ndefer echo b >>events',
    )
    t.is((await ending(system, job)).detail, 'exit status 7')
    t.deepEqual(eventsIn(folder), ['a'])
  })

  for (const [who, signal] of [
    ['a cancel', ({ system, job }) => system.cancel([job])],
    ['SIGTERM to the script alone', ({ job }) => process.kill(Number(job.id), 'SIGTERM')],
  ]) {
    test(`${shell}: after ${who} the worker leaves, and then the deferred lines run`, async (t) => {
      const started = await start(t, shell, WORKERS.polite, 'defer echo cleaned >>events')
      await eventually(() => eventsIn(started.folder).includes('up'))
      await signal(started)
      t.is((await ending(started.system, started.job)).detail, 'exit status 0')
      t.deepEqual(eventsIn(started.folder), ['up', 'left', 'cleaned'])
    })
  }

  test(`${shell}: a worker that ignores SIGTERM is killed in time for the deferred lines`, async (t) => {
    const { folder, system, job } = await start(
      t,
      shell,
      WORKERS.stubborn,
      'defer echo cleaned >>events',
      'script.grace = "1s"',
    )
    await eventually(() => eventsIn(folder).includes('up'))
    await system.cancel([job])
    t.is((await ending(system, job)).detail, 'exit status 137')
    t.deepEqual(eventsIn(folder), ['up', 'cleaned'])
  })
}

test('names and paths reach the worker as the text that they are', async (t) => {
  const odd = `a b'"$(touch ran)\`touch ran\`;$& {{MAIN}}`
  const quoted = JSON.stringify(odd)
  const { folder, system, job } = await start(
    t,
    '/bin/bash',
    WORKERS.brief,
    '',
    `
    address = "tcp://127.0.0.1:1"
    contextmod = ${quoted}
    worker = { name = ${quoted}, specialized_type = ${quoted}, res.Token.token = ${quoted} }`,
  )
  await ending(system, job)
  t.true(job.name.startsWith(odd))
  t.deepEqual(argumentsIn(folder), [
    ...['worker', '--url', 'tcp://127.0.0.1:1', '--name', job.name],
    ...[
      '--res',
      `{"Token":{"token":${quoted}}}`,
      '--context',
      `${folder}/${odd}`,
      '--sworker',
      odd,
    ],
  ])
  t.false(existsSync(`${folder}/ran`))
})

test("the head's script runs its command with the caller's input and configuration", async (t) => {
  const config = configOf(`
    system = "slurm"
    script.setup_cleanup = "defer echo cleaned"
    head.cmd = '''
      read line
      echo "$line $GRAIN_CONFIG"
      sh -c 'exit 4' # the last line
    '''`)
  t.regex(headScript(config).text, /^#SBATCH -J grain_head\n(.*\n)*#SBATCH -o \/dev\/null$/m)
  const script = headScript(config, { local: true })
  t.notRegex(script.text, /SBATCH/)
  t.like(await runProcess(...scriptCommand(script), { input: 'hello\n', check: false }), {
    stdout: 'hello grain.toml\ncleaned\n',
    exitCode: 4,
  })
  t.throws(() => headScript(configOf('')), { message: /head.cmd is not set/ })
})

test('a cancelled head finishes leaving before the deferred lines run', async (t) => {
  const folder = temporaryFolder(t)
  writeCommand(folder, 'mission', WORKERS.polite[2])
  const config = configOf(
    'head.cmd = "./mission\\necho next >>events"\nscript.setup_cleanup = "defer echo cleaned >>events"',
    folder,
  )
  const system = batchSystem(config.head)
  const job = await system.submit(headScript(config))
  await eventually(() => eventsIn(folder).includes('up'))
  await system.cancel([job])
  await ending(system, job)
  t.deepEqual(eventsIn(folder), ['up', 'left', 'cleaned'])
})

test("a PBS script names the key file, also where the submitter's environment is skipped", (t) => {
  const { text } = scriptFor('system = "pbspro"\nscript.skip = ["environment"]')
  t.notRegex(text, /^#PBS -V/m)
  t.true(text.includes(`\nexport GRAIN_KEY_FILE=${netOptions().keyFile}\n`))
})

test('a warning signal stops the worker in order, unless the set-up has a trap for it', async (t) => {
  const plain = await start(t, '/bin/bash', WORKERS.polite, 'defer echo cleaned >>events')
  const trapped = await start(t, '/bin/bash', WORKERS.polite, `trap 'echo warned >>events' USR1`)
  for (const { folder, job } of [plain, trapped]) {
    await eventually(() => eventsIn(folder).includes('up'))
    process.kill(Number(job.id), 'SIGUSR1')
  }
  await ending(plain.system, plain.job)
  t.deepEqual(eventsIn(plain.folder), ['up', 'left', 'cleaned'])
  await eventually(() => eventsIn(trapped.folder).includes('warned'))
  t.deepEqual(await trapped.system.status([trapped.job]), [{ state: 'running' }])
  t.deepEqual(eventsIn(trapped.folder), ['up', 'warned'])
})

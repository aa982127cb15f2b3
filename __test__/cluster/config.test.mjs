import { writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import test from 'ava'
import {
  ConfigError,
  findConfig,
  kindOf,
  loadConfig,
  offerOf,
  starterConfig,
} from '../../dist/cluster/index.js'
import { configOf, temporaryFolder } from './stand-ins.mjs'

const scriptOf = (lines, system = 'slurm') =>
  configOf(`system = "${system}"\n[script]\n${lines}`).worker.script

test('an empty file gives the documented defaults', (t) => {
  const edge = `edge://${homedir()}/.local/share/edge-file-default`
  t.like(configOf(''), {
    head: { system: 'local', name: 'grain_head', mainLogFile: '/dev/null', listen: edge },
    worker: { name: 'w{{HHMMSS}}', logFile: 'w{{HHMMSS}}.log', dial: edge, scale: { maximum: 0 } },
    scheduler: { enabled: true, maxConn: 8, idleQuit: 1_800_000, swarm: 0 },
    cliDial: edge,
  })
})

test('-c outranks GRAIN_CONFIG, which outranks the working folder', (t) => {
  const cwd = temporaryFolder(t)
  t.is(findConfig(undefined, { cwd, env: {} }), undefined)
  for (const name of ['grain.toml', 'a', 'b']) writeFileSync(`${cwd}/${name}`, '')
  t.is(findConfig(undefined, { cwd, env: { GRAIN_CONFIG: '' } }), `${cwd}/grain.toml`)
  t.is(findConfig(undefined, { cwd, env: { GRAIN_CONFIG: 'a' } }), `${cwd}/a`)
  t.is(findConfig('b', { cwd, env: { GRAIN_CONFIG: 'a' } }), `${cwd}/b`)
  t.throws(() => findConfig(undefined, { cwd, env: { GRAIN_CONFIG: 'c' } }), {
    message: /c, which GRAIN_CONFIG names, does not exist/,
  })
  t.throws(() => loadConfig(cwd), { instanceOf: ConfigError, message: /Cannot read/ })
})

test('the head, the workers and each kind override the tables above them key by key', (t) => {
  const config = configOf(`
    system = "SLURM"
    address = "edge://~/meet"
    contextmod = "shared.mjs"
    script = { queue = "cpu", cores = 8, walltime = "2:00:00" }
    [head]
    system = ""
    contextmod = ""
    listen = "tcp://:4242"
    script.walltime = "1-0"
    gnaw = { enabled = false, swarm = 3, idle_quit = "1h30m", log_file = "s.log" }
    [worker]
    cli_dial = "unix:///run/s"
    specialized_type = "some-package"
    script.cores = 4
    res.Capacity.V = 8
    [kind.gpu]
    specialized_type = ""
    script = { queue = "gpu", gpus = 2, walltime = "" }
    res.Token.token = "fast"
  `)
  t.deepEqual(config.warnings, [])
  t.like(config.head, {
    system: 'local',
    contextModule: undefined,
    listen: 'tcp://:4242',
    script: { cores: 8, walltime: 86400 },
  })
  t.like(config.worker, {
    system: 'slurm',
    contextModule: '/work/shared.mjs',
    specializedType: 'some-package',
    dial: `edge://${homedir()}/meet`,
    script: { queue: 'cpu', cores: 4, walltime: 7200 },
    scale: { minimum: 3, maximum: 3 },
  })
  t.like(config.scheduler, { enabled: false, idleQuit: 5_400_000, logFile: '/work/s.log' })
  t.is(config.cliDial, 'unix:///run/s')
  t.like(kindOf(config, 'gpu'), { script: { queue: 'gpu' }, scale: { maximum: 0 } })
  t.deepEqual(offerOf(kindOf(config, 'gpu')), {
    Cores: { N: 4 },
    Gpus: { N: 2 },
    Capacity: { V: 8 },
    Token: { token: 'fast' },
  })
  t.deepEqual(Object.keys(offerOf(config.worker)), ['WTime', 'Capacity'])
  t.throws(() => kindOf(config, 'tpu'), { message: /kinds are: default, gpu/ })
})

test('empty strings, a pair of quotes and zero all mean unset', (t) => {
  t.deepEqual(scriptOf(`queue = "''"\nwalltime = "''"\ncores = 0\nmemory = ""`), scriptOf(''))
})

test('a wall time reads as its batch system would read it', (t) => {
  for (const [written, seconds] of Object.entries({
    30: 1800,
    '"30"': 1800,
    '"30:00"': 1800,
    '"1:01"': 61,
    '"0:90:00"': 5400,
    '"36:00:00"': 129600,
    '"1-12"': 129600,
    '"1-"': 86400,
    '"1-12:30"': 131400,
    '"1-12:30:15"': 131415,
    '04:00:00': 14400,
    '"1h 30m"': 5400,
    '"2 days"': 172800,
    '"UNLIMITED"': Infinity,
    '-1': Infinity,
  })) {
    t.is(scriptOf(`walltime = ${written}`).walltime, seconds, written)
  }
  t.is(scriptOf('walltime = 3600', 'pbs').walltime, 3600)
})

test('memory reads with or without a unit', (t) => {
  const read = (written) => scriptOf(`memory = ${written}`).memory
  t.deepEqual(
    ['64', '"64"', '"64GB"', '"64 GiB"', '"64g"', '"65536M"', '"0.0625T"'].map(read),
    Array(7).fill(64),
  )
})

test('a worker offers less memory and time than it asks for, and never nothing', (t) => {
  const offer = (lines) => offerOf(configOf(`[script]\n${lines}`).worker)
  t.deepEqual(offer('cores = 48\nmemory = 58\nwalltime = "2-0"'), {
    Node: { N: 48, M: 54 },
    WTime: { T: '47:57:00', countdown: true },
  })
  t.deepEqual(offer('memory = 1\nwalltime = "2:00"'), {
    Memory: { M: 0.933 },
    WTime: { T: '00:01:30', countdown: true },
  })
  t.deepEqual(offer('cores = 8\nmemory = 15\n[worker.res]\nCores.N = 7'), { Node: { N: 7, M: 14 } })
})

test('a wrong value names the file, the key and what is expected', (t) => {
  for (const [text, message] of [
    ['[script]\ncores = -1', 'grain.toml: script.cores must be a whole number, 0 or more, not -1.'],
    [
      '[script]\ncores = 1.5\nmemory = "lots"',
      /script.cores must.*\n.*script.memory must be a number of GB.*"lots"/,
    ],
    ['[head.script]\nwalltime = "1:2:3:4"', /head.script.walltime must be a time/],
    ['[script]\nwalltime = -5', /walltime must/],
    ['[script]\nmemory = 64GB', /line 2[^]*needs quotes/],
    ['system = “slurm”', /curly quotes/],
    ['[script]\nqueue = "a\\nb"', /queue must be one line/],
    ['[script]\nextra_args = "-A x"', /extra_args must be a list/],
    ['[script]\nskip = ["ram"]', /skip must be a list of some of name, /],
    ['[script]\nshebang = "#!/bin/tcsh"', /shebang must be/],
    ['[[script]]\ncores = 1', /script must be a table, not a list of tables/],
    ['address = "localhost:80"', /address must be an address: tcp:/],
    ['[worker]\nsystem = "slrum"', /worker.system must be.*Did you mean "slurm"/],
    ['[scheduler]\nidle_quit = 30', /idle_quit must be a duration with its unit/],
    ['scheduler.swarm = 1\nhead.gnaw.swarm = 2', /one setting/],
    ['[worker.res]\nToken = { name = "x" }', /worker.res.Token.token must be given/],
    ['[worker.res]\nLicence = { V = 3 }', /worker.res.Licence must be a number, a list of ids/],
    ['[kind.big.scale]\nminimum = 3\nmaximum = 2', /kind.big.scale.maximum must be at least/],
    ['[custom_system]\nsubmit_cmd = "x"', /needs submit_cmd and template/],
    ['[custom_system]\ntemplate = "#!/bin/sh"', /template must have one line of just {{MAIN}}/],
    ['[custom_system]\ntemplate = "{c.nmae}\\n{{MAIN}}"', /unknown field {c.nmae}/],
  ]) {
    t.throws(() => configOf(text), { instanceOf: ConfigError, message }, text)
  }
})

test('an unknown key warns, with the key or the place that was probably meant', (t) => {
  for (const [text, hint] of [
    [
      '[script]\nwaltime = "1h"',
      /^grain.toml: script.waltime is not a known key.*mean script.walltime\?$/,
    ],
    ['[kind.a.script]\npartition = "x"', /mean kind.a.script.queue\?/],
    ['[worker]\ncores = 4', /under \[worker.script\]/],
    ['[script]\nsystem = "slurm"', /belongs at the top/],
    ['constructor = 1', /is ignored\.$/],
  ]) {
    t.regex(configOf(text).warnings.join('|'), hint)
  }
})

test('a file reads alike with a byte-order mark, CRLF or UTF-16', (t) => {
  const file = `${temporaryFolder(t)}/grain.toml`
  const load = (bytes) => {
    writeFileSync(file, bytes)
    return loadConfig(file)
  }
  const text = `# café\n[script]\nsetup_cleanup = '''\necho é\ndefer true\n'''\n`
  const expected = load(text)
  const windows = text.replaceAll('\n', '\r\n')
  for (const form of [windows, `\ufeff${windows}`]) {
    t.deepEqual(load(form), expected)
    t.deepEqual(load(Buffer.from(form, 'utf16le')), expected)
    t.deepEqual(load(Buffer.from(form, 'utf16le').swap16()), expected)
  }
  t.throws(() => load(Buffer.from(text, 'latin1')), { message: /line 4 is not valid UTF-8/ })
})

test('the starter loads without warnings, also with every suggestion switched on', (t) => {
  for (const system of ['slurm', 'pbs', 'pbspro', 'local']) {
    const text = starterConfig(system)
    t.deepEqual([configOf(text).worker.system, configOf(text).warnings], [system, []])
    const full = configOf(text.replace(/^# (?=\w+ = |\[)/gm, ''))
    t.deepEqual(
      [full.warnings, full.worker.scale.maximum, kindOf(full, 'gpu').script.gpus],
      [[], 8, 1],
    )
  }
})

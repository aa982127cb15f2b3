import { execFileSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import test from 'ava'
import { isRunning, until } from '../tasks/program.mjs'
import { launch, scratch } from './setting.mjs'

const PATIENT = 60_000
const HASTY = 100

function processes() {
  const table = execFileSync('ps', ['-axo', 'pid=,ppid=,args='], { encoding: 'utf8' })
  return [...table.matchAll(/^ *(\d+) +(\d+) (.*)$/gm)].map(([, pid, parent, command]) => ({
    pid: Number(pid),
    parent: Number(parent),
    command: command.trim(),
  }))
}

function descendantsOf(pid, table = processes()) {
  const children = table.filter(({ parent }) => parent === pid)
  return children.flatMap((child) => [child, ...descendantsOf(child.pid, table)])
}

/** Starts a tree three levels deep, with a subprocess under its lowest actor. */
async function grow(t, scenario, grace, env = {}) {
  const TMPDIR = scratch(t)
  const program = launch(t, 'tree.mjs', [scenario, grace], { TMPDIR, ...env })
  const pids = {}
  for (let line; (line = await program.line()) !== 'ready';) {
    if (line === undefined) throw new Error(program.output.stderr)
    pids[line.split(' ')[1]] = Number(line.split(' ')[2])
  }
  const tree = descendantsOf(program.child.pid)
  t.true(tree.some(({ pid, command }) => pid === pids.bottom && command === 'grain actor bottom'))
  return {
    ...program,
    pids,
    go: () => program.child.stdin.write('\n'),
    async gone() {
      const ended = await program.ended
      await until(() => !tree.some(({ pid }) => isRunning(pid)))
      t.deepEqual(readdirSync(TMPDIR), [])
      return ended
    },
  }
}

const cleaned = (stdout) => [...stdout.matchAll(/^cleaned (\w+)/gm)].map(([, name]) => name).sort()
const EVERYONE = ['bottom', 'middle', 'top']

for (const level of ['root', ...EVERYONE]) {
  test.serial(`an error in the ${level} actor ends the whole tree in order`, async (t) => {
    const tree = await grow(t, `error in ${level}`, PATIENT)
    tree.go()
    const { stdout, stderr } = await tree.gone()
    t.regex(stdout, new RegExp(`outcome \\w*Error ${level}: .*planned\\n$`))
    t.deepEqual(cleaned(stdout), EVERYONE)
    t.is(stderr, '')
  })
}

test.serial('a timeout ends the tree in order, and each log line names its actor', async (t) => {
  const tree = await grow(t, 'timeout', PATIENT, { GRAIN_LOG: 'cancel' })
  tree.go()
  const { stdout, stderr } = await tree.gone()
  t.regex(stdout, /outcome timeout true\n$/)
  t.deepEqual(cleaned(stdout), EVERYONE)
  t.regex(stderr, /^(grain (info|cancel) \[(root|top|middle|bottom) \w{6}\] .*\n)+$/)
  t.regex(stderr, /grain cancel \[middle \w+\] cancelling bottom/)
})

test.serial('a timeout kills a tree of synchronous loops after the grace period', async (t) => {
  const tree = await grow(t, 'spinning timeout', HASTY)
  tree.go()
  const { stdout, stderr } = await tree.gone()
  t.regex(stdout, /outcome timeout true\n$/)
  t.regex(stderr, /killing top/)
})

for (const signal of ['SIGINT', 'SIGTERM']) {
  test.serial(`${signal} ends the tree in order, and then the program`, async (t) => {
    const tree = await grow(t, 'streaming', PATIENT)
    tree.go()
    tree.child.kill(signal)
    const ended = await tree.gone()
    t.like(ended, { signal, stderr: '' })
    t.deepEqual(cleaned(ended.stdout), EVERYONE)
  })
}

test.serial('a second Ctrl-C cuts a slow teardown short', async (t) => {
  const tree = await grow(t, 'spinning', PATIENT, { GRAIN_LOG: 'cancel' })
  tree.child.kill('SIGINT')
  await until(() => tree.output.stderr.includes('cancelling top'))
  tree.child.kill('SIGINT')
  t.like(await tree.gone(), { signal: 'SIGINT' })
})

test.serial('Ctrl-C during a spawn leaves nothing', async (t) => {
  const TMPDIR = scratch(t)
  const { child, line, ended } = launch(t, 'tree.mjs', ['idle', PATIENT], { TMPDIR })
  await line()
  const tree = descendantsOf(child.pid)
  child.kill('SIGINT')
  t.like(await ended, { signal: 'SIGINT', stderr: '' })
  await until(() => !tree.some(({ pid }) => isRunning(pid)))
  t.deepEqual(readdirSync(TMPDIR), [])
})

test.serial('SIGKILL of the root ends a tree of synchronous loops', async (t) => {
  const tree = await grow(t, 'spinning', PATIENT)
  tree.child.kill('SIGKILL')
  t.like(await tree.gone(), { signal: 'SIGKILL' })
})

test.serial('SIGKILL of a middle actor mid-stream ends those above and below', async (t) => {
  const tree = await grow(t, 'streaming', PATIENT)
  tree.go()
  process.kill(tree.pids.middle, 'SIGKILL')
  t.regex((await tree.gone()).stdout, /outcome RemoteActorError top: .*middle is gone.*SIGKILL/)
})

test.serial('a busy or idle actor is not taken for dead, and a frozen one is', async (t) => {
  const tree = await grow(t, 'spinning', HASTY, { GRAIN_HEARTBEAT_TIMEOUT: '1500' })
  await new Promise((resolve) => setTimeout(resolve, 2000))
  t.true(Object.values(tree.pids).every(isRunning))
  process.kill(tree.pids.top, 'SIGSTOP')
  t.regex((await tree.gone()).stdout, /outcome TransportClosed top: .*nothing was heard/)
})

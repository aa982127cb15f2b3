import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import test from 'ava'
import { GRAIN, isRunning, node, project, until } from '../programs.mjs'
import { addHost, connect } from './network.mjs'

const JOBS = 50_000
const SEED = Number(process.env.GRAIN_SEED ?? 1)
const HEARTBEAT_TIMEOUT = 1500

// Each round has one job that runs until the test has struck, so every fault meets work in flight.
const MISSION = `
import { existsSync } from 'node:fs'
import { Cores, delayed, run, sleep } from 'grain-scheduler'

const [total, perRound] = process.argv.slice(2).map(Number)
const answer = (n) => (n * 2654435761) % 1000003

const work = delayed(async (n) => {
  for (const end = performance.now() + 0.1; performance.now() < end; );
  while (n % perRound === 0 && !existsSync('struck-' + n / perRound)) await sleep(5)
  return [n, answer(n)]
}).with(Cores(1))

await run(async () => {
  const arrivals = new Uint8Array(total)
  let [wrong, count] = [0, 0]
  const inputs = Array.from({ length: total }, (_, n) => n)
  for await (const [n, value] of work.map(inputs, { ordered: false, window: perRound / 2 })) {
    arrivals[n]++
    if (value !== answer(n)) wrong++
    if (count++ % perRound === Math.floor(perRound / 10)) console.log('round', Math.floor(count / perRound))
  }
  console.log('outcome', JSON.stringify({ once: arrivals.filter((times) => times === 1).length, wrong, count }))
  while (!existsSync('finish')) await sleep(5)
})`

// The same rounds, where each number goes through a chain of kept arrays that start from a shared one.
const CHAINS = `
import { existsSync } from 'node:fs'
import { Cores, delayed, run, share, sleep } from 'grain-scheduler'

const [total, perRound] = process.argv.slice(2).map(Number)
const LENGTH = 400_000

const add = delayed((array, n) => array.map((value) => value + n)).with(Cores(1), { keep: true })
const check = delayed(async (array, n) => {
  while (n % perRound === 0 && !existsSync('struck-' + n / perRound)) await sleep(5)
  return array.length === LENGTH && array.every((value, index) => value === index + 2 * n)
}).with(Cores(1))

await run(async () => {
  const table = share(new Uint32Array(LENGTH).map((_, index) => index))
  let [once, wrong] = [0, 0]
  for (let first = 0; first < total; first += perRound) {
    // Half of the values exist before the fault and are needed after it. The others are under way.
    const numbers = Array.from({ length: perRound }, (_, index) => first + index)
    const halves = numbers.map((n) => add(table, n))
    await check(halves[perRound / 2], 0.5)
    const gate = check(halves[0], first)
    const wholes = numbers.map((n, index) => add(halves[index], index % 2 ? n : gate.map(() => n)))
    for (const half of halves) half.release()
    console.log('round', first / perRound)
    for (const [index, n] of numbers.entries()) {
      const isRight = index === 1 ? (await wholes[1])[7] === 7 + 2 * n : await check(wholes[index], n)
      wholes[index].release()
      once++
      if (!isRight) wrong++
    }
  }
  table.release()
  console.log('outcome', JSON.stringify({ once, wrong, count: total }))
  while (!existsSync('finish')) await sleep(5)
})`

function random(seed) {
  return (bound) => (
    (seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0),
    Math.floor((seed / 2 ** 32) * bound)
  )
}

function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8')
  } catch {
    return ''
  }
}

function signal(pid, name) {
  try {
    process.kill(pid, name)
  } catch (error) {
    if (error.code !== 'ESRCH') throw error
  }
}

/** A folder with a mission and its configuration, and the processes that descend from it. */
function site(t, address, source = MISSION) {
  const folder = project(t, { 'main.mjs': source })
  writeFileSync(
    join(folder, 'grain.toml'),
    `address = "${address(folder)}"\n[scheduler]\nidle_quit = "3s"\n`,
  )
  const temporary = join(folder, 'tmp')
  mkdirSync(temporary)
  const env = {
    TMPDIR: temporary,
    GRAIN_HEARTBEAT_TIMEOUT: `${HEARTBEAT_TIMEOUT}`,
    GRAIN_HANDSHAKE_TIMEOUT: `${HEARTBEAT_TIMEOUT}`,
    GRAIN_GRACE: '500ms',
  }
  /** Every process that this test caused carries its private TMPDIR. */
  const processes = (role = '') =>
    readdirSync('/proc')
      .map(Number)
      .filter((pid) => pid && readProc(pid, 'environ').includes(`TMPDIR=${temporary}\0`))
      .filter((pid) => readProc(pid, 'cmdline').includes(role) && isRunning(pid))
  t.teardown(() => processes().forEach((pid) => signal(pid, 'SIGKILL')))
  return { folder, temporary, options: { cwd: folder, env }, processes }
}

/** Keeps one worker up on each of `hosts` until it is told to stop. */
function keepWorkers(t, hosts, options) {
  let wanted = true
  t.teardown(() => (wanted = false))
  const args = [GRAIN, 'worker', '--res', '{"Cores":{"N":2}}']
  for (const host of hosts) {
    void (async () => {
      while (wanted) await host.node(args, options).ended
    })()
  }
  return () => (wanted = false)
}

async function freeze(pid, millis) {
  signal(pid, 'SIGSTOP')
  await setTimeout(millis)
  signal(pid, 'SIGCONT')
}

/** Runs the mission on `head`, and strikes once in each round with the next of `faults`. */
async function endure(
  t,
  { folder, temporary, options, processes },
  head,
  hosts,
  faults,
  jobs = JOBS,
) {
  const mission = head.node(['main.mjs', `${jobs}`, `${jobs / faults.length}`], options)
  const stopWorkers = keepWorkers(t, hosts, options)
  for (const [round, fault] of faults.entries()) {
    await mission.said(new RegExp(`^round ${round}$`, 'm'))
    await fault()
    writeFileSync(join(folder, `struck-${round}`), '')
  }
  const [, outcome] = await mission.said(/outcome (.*)\n/)
  t.deepEqual(JSON.parse(outcome), { once: jobs, wrong: 0, count: jobs })

  const workers = await until(async () => {
    const { stdout } = await head.node([GRAIN, 'ls', '--json'], options).ended
    const listing = JSON.parse(stdout || '{}')
    const areEmpty = listing.workers?.every(({ store }) => store.memory + store.disk === 0)
    return areEmpty && listing.workers.length === hosts.length && listing.workers
  })
  for (const { free, total, running } of workers) t.deepEqual([free, running], [total, 0])

  stopWorkers()
  writeFileSync(join(folder, 'finish'), '')
  t.like(await mission.ended, { code: 0 })
  // The scheduler quits for want of missions, and sends its workers away.
  await until(() => processes().length === 0)
  t.deepEqual(readdirSync(temporary), [])
  t.deepEqual(readdirSync(join(folder, 'meet')), [])
}

const here = (t) => ({ node: (args, options) => node(t, args, options) })

test.serial(
  '50,000 jobs survive runners, workers and schedulers that are killed and frozen',
  async (t) => {
    t.log(`GRAIN_SEED=${SEED}`)
    const below = random(SEED)
    const place = site(t, (folder) => `edge://${folder}/meet/edge?iface=lo`)
    const victim = (role) =>
      until(() => {
        const found = place.processes(role)
        return found[below(found.length)]
      })
    const faults = ['runner/main.js', '\0worker\0', '\0scheduler\0'].flatMap((role) => [
      ...Array(4).fill(async () => signal(await victim(role), 'SIGKILL')),
      async () => freeze(await victim(role), HEARTBEAT_TIMEOUT / 3),
      async () => freeze(await victim(role), HEARTBEAT_TIMEOUT * 3),
    ])
    faults.push(faults[0], faults[6])
    const shuffled = Array.from(
      { length: faults.length },
      () => faults.splice(below(faults.length), 1)[0],
    )
    await endure(t, place, here(t), [here(t), here(t), here(t)], shuffled)
  },
)

test.serial('50,000 jobs survive links that are cut and healed', async (t) => {
  const below = random(SEED)
  const [head, ...hosts] = [addHost(t), addHost(t), addHost(t)]
  const cables = hosts.map((host) => connect(head, host))
  const outage = (cut, millis) => async () => {
    for (const cable of cut) cable.cut()
    await setTimeout(millis)
    for (const cable of cut) cable.heal()
  }
  const faults = Array.from({ length: 8 }, (_, round) =>
    outage(
      round % 4 === 3 ? cables : [cables[below(2)]],
      HEARTBEAT_TIMEOUT * (round % 2 ? 2 : 0.3),
    ),
  )
  await endure(
    t,
    site(t, (folder) => `edge://${folder}/meet/edge`),
    head,
    hosts,
    faults,
  )
})

test.serial(
  'kept and shared values survive lost holders, full stores and a lost scheduler',
  async (t) => {
    const below = random(SEED)
    const place = site(t, (folder) => `edge://${folder}/meet/edge?iface=lo`, CHAINS)
    place.options.env.GRAIN_STORE_SIZE = '4MiB'
    const strike = (role, act) => async () =>
      act(await until(() => place.processes(role).find((_, at, all) => at === below(all.length))))
    const kill = (pid) => signal(pid, 'SIGKILL')
    const faults = [
      strike('\0worker\0', kill),
      strike('\0worker\0', (pid) => signal(pid, 'SIGTERM')),
      strike('\0scheduler\0', kill),
      strike('runner/main.js', kill),
      strike('\0worker\0', (pid) => freeze(pid, HEARTBEAT_TIMEOUT * 2)),
      strike('\0worker\0', kill),
    ]
    await endure(t, place, here(t), [here(t), here(t), here(t)], faults, 24 * faults.length)
  },
)

test.serial(
  'kept and shared values survive cut links between workers that cannot reach each other',
  async (t) => {
    const [head, ...hosts] = [addHost(t), addHost(t), addHost(t)]
    const cables = hosts.map((host) => connect(head, host))
    const faults = [0.3, 2, 2].map((timeouts, round) => async () => {
      cables[round % 2].cut()
      await setTimeout(HEARTBEAT_TIMEOUT * timeouts)
      cables[round % 2].heal()
    })
    const place = site(t, (folder) => `edge://${folder}/meet/edge`, CHAINS)
    await endure(t, place, head, hosts, faults, 24 * faults.length)
  },
)

test.serial(
  'two million jobs leave the memory of the mission and of the scheduler flat',
  async (t) => {
    const source = `
    import { once } from 'node:events'
    import { Cores, delayed, run } from 'grain-scheduler'
    const increment = delayed((x) => x + 1).with(Cores(1))
    function* inputs() { for (let n = 0; n < 2e6; n++) yield n }
    await run(async () => {
      let sum = 0
      for await (const value of increment.map(inputs())) {
        sum += value
        if (value % 500_000) continue
        gc()
        console.log('at', value, sum)
        await once(process.stdin, 'data')
      }
      process.stdin.destroy()
    })`
    const { options, processes } = site(t, (folder) => `unix://${folder}/meet/socket`, source)
    options.env.GRAIN_HEARTBEAT_TIMEOUT = '30s'
    const mission = node(t, ['--expose-gc', 'main.mjs'], options)
    node(t, [GRAIN, 'worker', '--res', '{"Cores":{"N":1}}'], options)
    const megabytes = (pid) => Number(/VmRSS:\s*(\d+)/.exec(readProc(pid, 'status'))[1]) / 1024
    const samples = []
    for (let at = 500_000; at <= 2e6; at += 500_000) {
      const [, sum] = await mission.said(new RegExp(`at ${at} (\\d+)\n`))
      t.is(Number(sum), (at * (at + 1)) / 2)
      samples.push([mission.pid, ...processes('\0scheduler\0')].map(megabytes))
      mission.child.stdin.write('go on\n')
    }
    t.log(
      samples.map((sample) => sample.map(Math.round).join('/')).join(' '),
      'MB in mission/scheduler',
    )
    // Eight bytes kept for each job would be more than this.
    for (const side of [0, 1]) t.true(samples[3][side] - samples[0][side] < 11)
    t.like(await mission.ended, { code: 0 })
  },
)

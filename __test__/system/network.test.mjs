import test from 'ava'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { GRAIN, project } from '../programs.mjs'
import { addFirewall, addHost, connect } from './network.mjs'

// It runs one round of jobs for each line of its input, and prints where they ran.
const MISSION = `
import { createHash } from 'node:crypto'
import { readlinkSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { Cores, delayed, each, run } from 'grain-scheduler'

const hash = (bytes) => createHash('sha256').update(bytes).digest('hex')
const probe = delayed((bytes) => [hash(bytes), readlinkSync('/proc/self/ns/net')])

await run(async () => {
  console.log('listening')
  for await (const round of createInterface({ input: process.stdin })) {
    const inputs = [1, 1000, 3_000_000].map((size) => Buffer.alloc(size, round))
    const results = await each(inputs.map((bytes) => probe.with(Cores(1))(bytes)))
    const right = results.every(([digest], index) => digest === hash(inputs[index]))
    const remote = results.every(([, network]) => network !== readlinkSync('/proc/self/ns/net'))
    console.log(round, right ? 'right' : 'wrong', remote ? 'remote' : 'local')
  }
}, { listen: process.argv[2] })
`

async function mission(t, host, address, env) {
  const cwd = project(t, { 'main.mjs': MISSION })
  const started = host.node(['main.mjs', address], { cwd, env })
  await started.said(/listening/)
  const round = async (name) => {
    started.child.stdin.write(`${name}\n`)
    const [, outcome] = await started.said(new RegExp(`^${name} (.*)\n`, 'm'))
    t.is(outcome, 'right remote')
  }
  const finish = async () => {
    started.child.stdin.end()
    t.like(await started.ended, { code: 0 })
  }
  return { ...started, round, finish }
}

function worker(host, address, { args = [], env } = {}) {
  return host.grain(['worker', '--url', address, '--res', '{"Cores":{"N":1}}', ...args], { env })
}

function edgeFile(t) {
  const path = join(project(t), 'edge')
  const addresses = () => JSON.parse(readFileSync(path, 'utf8').replace(/^\S+/, '')).addresses
  return { path, url: `edge://${path}`, addresses }
}

/** A head with three networks, and a node that is on the middle one only. */
function cluster(t) {
  const [head, node, outside] = [addHost(t), addHost(t), addHost(t)]
  const cables = [connect(head, outside), connect(head, node), connect(head, outside)]
  addFirewall(cables[1].ends[1])
  return { head, node, cables }
}

async function bridgeOn(host) {
  const bridge = host.grain(['bridge', '--listen', ':9555'])
  await bridge.said(/listens at/)
  return bridge
}

/** Two hosts that each reach a third, and not each other. */
function islands(t) {
  const [head, middle, node] = [addHost(t), addHost(t), addHost(t)]
  const [headUrl, nodeUrl] = [connect(head, middle), connect(node, middle)].map(({ ends }) => {
    addFirewall(ends[0])
    return `bridge://lab@${ends[1].address}:9555`
  })
  return { head, middle, node, headUrl, nodeUrl }
}

test.serial('an early worker finds the one network that it shares with the head', async (t) => {
  const { head, node, cables } = cluster(t)
  const edge = edgeFile(t)
  const early = worker(node, edge.url)
  await early.said(/no such file/)
  const program = await mission(t, head, edge.url)
  const hosts = edge.addresses().map((address) => address.replace(/:\d+$/, ''))
  for (const { ends } of cables) t.true(hosts.includes(ends[0].address))
  await program.round('first')
  await program.finish()
  t.like(await early.ended, { code: 0 })
  t.false(existsSync(edge.path))
})

test.serial('a worker names every address when none answers', async (t) => {
  const { head, node, cables } = cluster(t)
  const edge = edgeFile(t)
  await mission(t, head, edge.url)
  cables[1].cut()
  const options = { args: ['--wait', '1s'], env: { GRAIN_HANDSHAKE_TIMEOUT: '1s' } }
  const { code, stderr } = await worker(node, edge.url, options).ended
  t.is(code, 1)
  t.true(edge.addresses().length >= 3)
  const lastWords = stderr.slice(stderr.indexOf('no scheduler answered'))
  for (const address of edge.addresses()) t.true(lastWords.includes(address), stderr)
})

test.serial('with iface, the head listens on that network alone', async (t) => {
  const { head, node, cables } = cluster(t)
  const { device, address } = cables[1].ends[0]
  const edge = edgeFile(t)
  const url = `${edge.url}?iface=${device}`
  const program = await mission(t, head, url)
  const { stdout } = await head.start('ss', ['-Hltn']).ended
  const listening = stdout.trim().split('\n')
  t.deepEqual(
    listening.map((line) => line.split(/\s+/)[3]),
    edge.addresses(),
  )
  t.true(edge.addresses().every((published) => published.startsWith(`${address}:`)))
  worker(node, url)
  await program.round('first')
})

test.serial('a worker needs no write access to the edge file or its own folder', async (t) => {
  const { head, node } = cluster(t)
  const edge = edgeFile(t)
  await mission(t, head, edge.url)
  const script = 'mount --bind -o ro "$1" "$1" && cd "$1" && ! touch probe && shift && exec "$@"'
  const folder = join(edge.path, '..')
  const command = [process.execPath, GRAIN, 'worker', '--url', edge.url]
  // `ip netns exec` gives each command mounts of its own.
  const confined = node.start('sh', ['-c', script, 'sh', folder, ...command])
  t.truthy(await confined.said(/joined the scheduler/))
})

test.serial('a worker follows the file from a killed head to one on another host', async (t) => {
  const [first, second, node] = [addHost(t), addHost(t), addHost(t)]
  for (const head of [first, second]) connect(head, node)
  const edge = edgeFile(t)
  const doomed = await mission(t, first, edge.url)
  const survivor = worker(node, edge.url)
  await survivor.said(/joined/)
  doomed.child.kill('SIGKILL')
  await doomed.ended
  t.true(existsSync(edge.path))
  await (await mission(t, second, edge.url)).round('first')
})

test.serial('a worker comes back when a cut link heals', async (t) => {
  const { head, node, cables } = cluster(t)
  const { url } = edgeFile(t)
  const env = { GRAIN_HEARTBEAT_TIMEOUT: '2s', GRAIN_HANDSHAKE_TIMEOUT: '3s' }
  const program = await mission(t, head, url, env)
  const cutOff = worker(node, url, { env })
  await program.round('first')
  cables[1].cut()
  const during = program.round('second')
  await cutOff.said(/lost the scheduler: nothing was heard/)
  cables[1].heal()
  await during
})

test.serial('a bridge relays between hosts that cannot reach each other', async (t) => {
  const { head, middle, node, headUrl, nodeUrl } = islands(t)
  const bridge = await bridgeOn(middle)
  const early = worker(node, nodeUrl)
  await early.said(/nobody listens/)
  const program = await mission(t, head, headUrl)
  await program.round('first')
  bridge.child.kill('SIGKILL')
  await early.said(/lost the scheduler/)
  await bridge.ended
  await bridgeOn(middle)
  await program.round('second')
  await program.finish()
  t.like(await early.ended, { code: 0 })
})

test.serial('hosts that can reach each other need the bridge only to meet', async (t) => {
  const { head, middle, node, headUrl, nodeUrl } = islands(t)
  connect(head, node)
  const bridge = await bridgeOn(middle)
  const program = await mission(t, head, headUrl)
  await worker(node, nodeUrl).said(/joined/)
  bridge.child.kill('SIGKILL')
  await bridge.ended
  await program.round('first')
})

// Actors with resources, on a real Slurm and on hosts that are network namespaces.
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { isRunning, project, until } from '../programs.mjs'
import { addFirewall, addHost, connect } from './network.mjs'
import { startSlurm } from './slurm.mjs'

const SERVED = new URL('../actors/fixtures/supervised.mjs', import.meta.url)
const IMPORTS = `
  import { findActor, openActorNursery, supervise } from 'grain-scheduler/actors'
  import * as served from '${SERVED}'
  const { modules } = served\n`

test.serial('under Slurm an actor gets a worker, and another after scancel', async (t) => {
  const slurm = await startSlurm()
  t.teardown(() => slurm.stop())
  const settings = `system = "slurm"
    [script]
    queue = "general"
    cores = 2
    memory = "2GB"
    walltime = "0:20:00"`
  const site = new Site(t, settings, { env: slurm.env })
  const script = site.script(`${IMPORTS}
    const children = [{ name: 'model', modules, resources: Cores(2) }]
    const onFailure = () => note('failed')
    await run(() => supervise({ children, onFailure }, async (supervisor) => {
      for (const round of ['first', 'second']) {
        const portal = await supervisor.portal('model')
        const job = await portal.run(served.variable, 'SLURM_JOB_ID')
        const { threads } = await portal.run(served.whereabouts)
        await portal.run(served.say, [round, job, portal.pid, threads].join(' '))
        await gate(round)
      }
    }))`)
  const mission = site.node([script])
  const submitted = await site.output('up', '-n', '2')
  const ids = Array.from(submitted.matchAll(/as job (\d+)/g), ([, id]) => id)

  const [, first, pid] = await mission.said(/out first (\d+) (\d+) 2\n/)
  t.regex(await site.output('ls'), new RegExp(`^model +\\S+ +${pid} `, 'm'))
  await slurm.run('scancel', first)
  await site.saw('failed')
  site.write('first')
  const [, second, nextPid] = await mission.said(/out second (\d+) (\d+) 2\n/)
  t.deepEqual([first, second].toSorted(), ids.toSorted())
  await until(() => !isRunning(Number(pid)))

  site.write('second')
  t.like(await mission.ended, { code: 0 })
  t.false(isRunning(Number(nextPid)))
  await site.output('scheduler', '--stop')
})

const PLACING = `import { Cores, run } from 'grain-scheduler'\n${IMPORTS}
  await run(() => openActorNursery(async (n) => {
    const portal = await n.startActor('model', { modules, resources: Cores(1) })
    console.log('on', (await portal.run(served.whereabouts)).worker)
    if (process.argv[3] === 'stay') return
    console.log(await findActor('model', (found) => found.run(served.done)))
    await n.cancel()
  }), { listen: process.argv[2], progress: false })`

function place(t, head, node, { url, nodeUrl = url, args = [], env }) {
  const cwd = project(t, { 'main.mjs': PLACING })
  const res = '{"Cores":{"N":1}}'
  node.grain(['worker', '--url', nodeUrl, '--name', 'far', '--res', res], { env })
  return head.node(['main.mjs', url, ...args], { cwd, env })
}

test.serial(
  'an actor on another host reaches its parent, and is lost with the cable',
  async (t) => {
    const [head, node] = [addHost(t), addHost(t)]
    const cable = connect(head, node)
    const url = `edge://${project(t)}/edge`
    const env = { GRAIN_HEARTBEAT_TIMEOUT: '5s' }
    const mission = place(t, head, node, { url, args: ['stay'], env })
    await mission.said(/^on far$/m)
    cable.cut()
    const { code, stderr } = await mission.ended
    t.is(code, 1)
    t.regex(stderr, /TransportClosed: Actor model is gone: .*worker far was lost/)
  },
)

test.serial('over TCP an actor dials the address that its worker was given', async (t) => {
  const [head, node] = [addHost(t), addHost(t)]
  const url = `tcp://${connect(head, node).ends[0].address}:4242`
  t.truthy(await place(t, head, node, { url, args: ['stay'] }).said(/^on far$/m))
})

/** Two hosts that reach a bridge, each at an address of its own, and not each other. */
async function islands(t) {
  const [head, middle, node] = [addHost(t), addHost(t), addHost(t)]
  const cables = [connect(head, middle), connect(node, middle)]
  for (const { ends } of cables) addFirewall(ends[0])
  await middle.grain(['bridge', '--listen', ':9555']).said(/listens at/)
  const [near, far] = cables.map(({ ends }) => ends[1].address)
  return { head, node, near, far }
}

test.serial('an actor is started, called and found through the relay of a bridge', async (t) => {
  const { head, node, near, far } = await islands(t)
  node.ip('route', 'add', `${near}/32`, 'via', far)
  const mission = place(t, head, node, { url: `bridge://lab@${near}:9555` })
  t.like(await mission.ended, { code: 0, stdout: 'on far\ndone\n' })
})

test.serial(
  'an actor that cannot reach its parent fails its start, with the address',
  async (t) => {
    const { head, node, near, far } = await islands(t)
    const [url, nodeUrl] = [near, far].map((host) => `bridge://lab@${host}:9555`)
    const env = { GRAIN_HANDSHAKE_TIMEOUT: '3s' }
    const { code, stderr } = await place(t, head, node, { url, nodeUrl, env }).ended
    t.is(code, 1)
    t.regex(
      stderr,
      /on worker far exited .* before it had reached its parent at bridge:..lab\.actor-/,
    )
  },
)

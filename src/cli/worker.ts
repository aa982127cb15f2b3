import type { Command } from 'commander'
import { hostname } from 'node:os'
import { fileURLToPath } from 'node:url'
import { type Grant, readDeadline, readGrant } from '../cluster/grant.js'
import { grantedOffer } from '../cluster/granted-offer.js'
import { fromOffer } from '../jobs/resources/convert.js'
import { parseResources } from '../jobs/resources/grain-form.js'
import type { Resource } from '../jobs/resources/resource.js'
import { openServerHalf } from '../jobs/specialized.js'
import { agentConfig } from '../jobs/worker.js'
import type { Offer } from '../native/protocol.js'
import { type AgentEvent, WorkerAgent } from '../native/worker-agent.js'
import { moduleUrl } from '../wire/index.js'
import { configOf, duration, parser, urlOption } from './arguments.js'
import { log, onStopSignal } from './log.js'

interface Options {
  url?: string
  res?: Resource
  name?: string
  context?: string
  sworker?: string
  wait: number
}

function describe(event: AgentEvent, address: string): string {
  if (event === 'joined') return `joined the scheduler at ${address}`
  if (event === 'draining') return 'the wall time is up: finishing the running jobs'
  return 'waiting' in event
    ? `waiting for a scheduler: ${event.waiting}`
    : `lost the scheduler: ${event.disconnected}`
}

/** The offer, ending when the allocation does if that is sooner. */
async function timedOffer(res: Resource | undefined, grant: Grant): Promise<() => Offer> {
  const { timeLeft, stocks } = grantedOffer(res, grant)
  const offeredUntil = Date.now() + (timeLeft ?? Infinity)
  const { leaveBy, warning } = await readDeadline()
  if (warning) log(warning)
  const end = Math.min(offeredUntil, leaveBy)
  return () => ({
    stocks,
    timeLeft: end === Infinity ? null : Math.max(0, Math.floor(end - Date.now())),
  })
}

async function work(options: Options, command: Command): Promise<void> {
  const { name = `${hostname()}-${process.pid}`, context, sworker } = options
  const address = options.url ?? configOf(command).worker.dial
  let agent: WorkerAgent | undefined
  let stopped = false
  onStopSignal((signal) => {
    if (!stopped) log(`${signal}: stopping; unfinished jobs will run elsewhere`)
    stopped = true
    agent?.leave()
  })
  const grant = readGrant()
  const offerNow = await timedOffer(options.res, grant)
  const server = sworker === undefined ? undefined : await openServerHalf(sworker)
  try {
    if (stopped) return
    const { batchId, kind } = grant
    const labels = { ...(batchId && { batchId }), ...(kind && { kind }) }
    const offer = offerNow()
    log(`worker ${name} offers ${fromOffer(offer).toString()}`)
    const config = agentConfig({ name, offer, labels, context, specialized: server?.value })
    agent = new WorkerAgent(config, (event) => log(describe(event, address)))
    await agent.dial(address, options.wait)
    log('done')
  } finally {
    await server?.close()
  }
}

export function addWorkerCommand(program: Command): void {
  const module = parser((path) => fileURLToPath(moduleUrl(path)))
  program
    .command('worker')
    .description('run a worker on this machine (`grain up` submits this command)')
    .addOption(urlOption())
    .option(
      '--res <json>',
      'what it offers, such as \'{"Node": {"N": 16, "M": 32}}\' (default: what it was granted)',
      parser((json) => parseResources(JSON.parse(json))),
    )
    .option('--name <name>', 'its name (default: HOST-PID)')
    .option('--context <file>', 'a context module for its jobs', module)
    .option('--sworker <module>', 'the module of a specialized worker', module)
    .option(
      '--wait <duration>',
      'give up after this long without a scheduler, or "never" (default: 10m)',
      duration,
    )
    .action((options: Partial<Options>, command: Command) =>
      work({ wait: 600_000, ...options }, command),
    )
}

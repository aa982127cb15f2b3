// The program that hosts a scheduler also runs its autoscaler, and answers commands about that.
import type { Request, Status } from '../native/protocol.js'
import { SchedulerClient } from '../native/scheduler-client.js'
import type { SchedulerServer } from '../native/scheduler-server.js'
import { Autoscaler, scalableKinds } from './autoscale/autoscaler.js'
import type { KindStatus, Needs, Pool, ScaleEvent, WaitingJobs } from './autoscale/types.js'
import { GRAIN_COMMAND } from './command-path.js'
import type { Config } from './config/types.js'
import { messageOf } from './errors.js'

type Call = { scale?: { kind: string; target: number | { minimum: number; maximum: number } } }

/** What the host says of itself after any call. */
export interface HostStatus {
  pid: number
  kinds: KindStatus[]
}

interface WaitingQueue extends WaitingJobs {
  queue: number
}

function needsOf({ needs, time }: Request): Needs {
  const amounts: Readonly<Record<string, keyof Needs>> = {
    cores: 'cores',
    memory: 'memory',
    gpus: 'gpus',
    capacity: 'slots',
  }
  const tokens: string[] = []
  const others: string[] = []
  const known: Record<string, number> = {}
  for (const { name, amount } of needs) {
    if (Object.hasOwn(amounts, name)) known[amounts[name]!] = amount
    else if (name.startsWith('Token(')) tokens.push(name.slice('Token('.length, -1))
    else others.push(name.split('(')[0]!)
  }
  if (time && 'fixed' in time) known.seconds = time.fixed.soft / 1000
  return { ...known, tokens, others }
}

function poolOf(client: SchedulerClient): Pool<WaitingQueue> {
  let workers: Status['workers'] = []
  return {
    async snapshot() {
      const status = await client.status()
      workers = status.workers
      return {
        workers: workers.map(({ info, running, state }) => ({
          ...info.labels,
          name: info.name,
          idle: running === 0,
          draining: state === 'draining',
        })),
        waiting: status.queues.map(({ id, jobs, request, possible }) => ({
          queue: id,
          count: jobs,
          needs: needsOf(request),
          fitsPresent: possible,
        })),
      }
    },
    drain(name) {
      const named = workers.filter(({ info }) => info.name === name).map(({ id }) => id)
      client.send({ quit: { workers: named, force: false } })
    },
    refuse: ({ queue }, reason) =>
      client.send({ refuse: { queue, reason: reason.replace(/\.$/, '') } }),
  }
}

/** A scheduler's host. `url` is where its workers dial, if not where the configuration says. */
export class Control {
  readonly client: SchedulerClient
  private readonly autoscaler: Autoscaler<WaitingQueue>

  constructor(
    server: SchedulerServer,
    config: Config,
    log: (event: ScaleEvent) => void,
    url?: string,
  ) {
    this.client = new SchedulerClient({
      called: (caller, token, body) =>
        this.client.send({ reply: { caller, token, body: JSON.stringify(this.answer(body)) } }),
    })
    this.client.attach(server)
    this.client.send({ host: 'open' })
    const report = (event: ScaleEvent): void => {
      log(event)
      if (event.type === 'stopped') this.client.send({ announce: event.message })
    }
    const kinds = scalableKinds(config, { command: GRAIN_COMMAND, ...(url && { url }) })
    this.autoscaler = new Autoscaler({ kinds, pool: poolOf(this.client), report })
  }

  /** Runs until it is cancelled. */
  async run(): Promise<never> {
    try {
      return await this.autoscaler.run()
    } finally {
      this.client.close()
    }
  }

  private answer(body: string): HostStatus | { error: string } {
    try {
      const { scale } = JSON.parse(body) as Call
      if (scale) this.autoscaler.scale(scale.target, scale.kind)
      const kinds = this.autoscaler.status()
      if (scale && !kinds.some(({ stopped }) => stopped)) this.client.send({ announce: null })
      return { pid: process.pid, kinds }
    } catch (error) {
      return { error: messageOf(error) }
    }
  }
}

/** Asks a scheduler's host. Resolves to undefined where it has no configuration to scale by. */
export async function callHost(
  client: SchedulerClient,
  call: Call = {},
): Promise<HostStatus | undefined> {
  const body = await client.call(JSON.stringify(call))
  const answer = JSON.parse(body ?? 'null') as HostStatus | { error: string } | null
  if (answer && 'error' in answer) throw new Error(answer.error)
  return answer ?? undefined
}

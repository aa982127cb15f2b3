import type { Command } from 'commander'
import { Control } from '../cluster/control.js'
import type { SchedulerClient } from '../native/scheduler-client.js'
import { SchedulerServer } from '../native/scheduler-server.js'
import { defaultGrace, openNursery, sleep } from '../tasks/index.js'
import { netOptions } from '../wire/settings.js'
import { configOf, duration, wholeNumber } from './arguments.js'
import { log, onStopSignal } from './log.js'

/** Beyond the grace period, the time that workers get to hang up. */
const FAREWELL = 3000
/** The mission that started it must have time to connect, however short `idle_quit` is. */
const LEAST_LIFE = 3000

interface Options {
  url?: string
  idleQuit?: number
  maxConn?: number
}

async function idleFor(client: SchedulerClient, limit: number): Promise<void> {
  await sleep(LEAST_LIFE)
  for (;;) {
    const { idle } = await client.status(true)
    if (idle !== null && idle >= limit) return
    await sleep(Math.min(Math.max(limit - (idle ?? 0), 100), 60_000))
  }
}

async function serve(options: Options, command: Command): Promise<void> {
  const config = configOf(command)
  const { idleQuit = config.scheduler.idleQuit, maxConn = config.scheduler.maxConn } = options
  const server = new SchedulerServer(netOptions(), maxConn)
  try {
    await openNursery(async (nursery) => {
      const stop = (why: string): void => {
        log(`quitting: ${why}`)
        nursery.cancelScope.cancel()
      }
      onStopSignal(stop)
      const address = await server.listen(options.url ?? config.head.listen)
      const control = new Control(
        server,
        config,
        ({ message }) => log(message),
        options.url && address,
      )
      log(`scheduler ${process.pid} listens at ${address}`)
      nursery.startSoon(() => control.run())
      await idleFor(control.client, idleQuit)
      stop('no mission has come for a while')
    })
  } finally {
    await server.close(Math.min(Math.ceil(defaultGrace()), 2 ** 31) + FAREWELL)
  }
}

export function addSchedulerCommand(program: Command): void {
  program
    .command('scheduler')
    .description('run the shared scheduler in the foreground (a mission starts one by itself)')
    .option('--url <address>', 'where to listen (default: from the configuration)')
    .option('--idle-quit <duration>', 'quit this long after the last mission, or "never"', duration)
    .option('--max-conn <count>', 'how many missions may use it at once', wholeNumber)
    .action(serve)
}

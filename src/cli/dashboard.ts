import { type Command, InvalidArgumentError } from 'commander'
import { callHost } from '../cluster/control.js'
import type * as Serving from '../dashboard/server.js'
import type { Status } from '../native/protocol.js'
import type { SchedulerClient } from '../native/scheduler-client.js'
import { netOptions } from '../wire/settings.js'
import { urlOption, wholeNumber, withScheduler } from './arguments.js'
import { exitSoon, log, onStopSignal } from './log.js'

function portNumber(text: string): number {
  const port = wholeNumber(text)
  if (port <= 65_535) return port
  throw new InvalidArgumentError('It must be at most 65535.')
}

async function watch(client: SchedulerClient, address: string, port?: number): Promise<void> {
  const { serveDashboard } = require('../dashboard/server.js') as typeof Serving
  let isStopped = false
  const stopped = new Promise<string>((resolve) => onStopSignal(resolve))
  // Schedulers come and go with their missions, and the page follows the next one.
  const status = (brief: boolean): Promise<Status> =>
    client.status(brief).catch(async (error: unknown) => {
      if (isStopped) throw error
      await client.dial(address, netOptions())
      return client.status(brief)
    })
  client.hold()
  const dashboard = await serveDashboard({
    title: address,
    status,
    batch: () => callHost(client),
    port,
    warn: log,
  })
  console.log(dashboard.url)
  log(`the dashboard shows the scheduler at ${address}; Ctrl-C ends it`)
  await stopped
  isStopped = true
  await dashboard.close()
  // It may be dialling a host that does not answer.
  exitSoon()
}

export function addDashboardCommand(program: Command): void {
  program
    .command('dashboard')
    .description('serve a live page about the scheduler, and Prometheus metrics, on loopback')
    .option('--port <number>', 'the port of the page (default: any free one)', portNumber)
    .addOption(urlOption())
    .action(({ port }: { port?: number }, command: Command) =>
      withScheduler(command, (client, address) => watch(client, address, port)),
    )
}

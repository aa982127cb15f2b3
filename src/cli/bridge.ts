import type { Command } from 'commander'
import { type BridgeLimits, BridgeServer } from '../native/bridge.js'
import { ConnectionError } from '../native/failure.js'
import { wholeNumber } from './arguments.js'
import { log, onStopSignal } from './log.js'

interface Options extends BridgeLimits {
  listen: string
}

async function serve(options: Options, command: Command): Promise<void> {
  const stopped = new Promise<string>((resolve) => onStopSignal(resolve))
  const server = new BridgeServer(options)
  // Neither the server nor a signal handler keeps the process alive.
  const keepAlive = setInterval(() => {}, 2 ** 30)
  try {
    const endpoint = await server.listen(options.listen).catch((error: unknown) => {
      if (error instanceof ConnectionError && error.permanent) {
        command.error(`error: --listen takes [HOST]:PORT, and ${error.message}`)
      }
      throw error
    })
    log(`bridge ${process.pid} listens at ${endpoint}; parties use bridge://ROOM@${endpoint}`)
    log(`quitting: ${await stopped}`)
  } finally {
    clearInterval(keepAlive)
    await server.close()
  }
}

export function addBridgeCommand(program: Command): void {
  program
    .command('bridge')
    .description('run a meeting point for bridge:// addresses, where all parties can reach it')
    .requiredOption('--listen <[host]:port>', 'where to listen; with no host, on every interface')
    .option('--max-rooms <count>', 'how many listeners it serves (default: 1024)', wholeNumber)
    .option('--max-relays <count>', 'how many connections it relays (default: 4096)', wholeNumber)
    .action(serve)
}

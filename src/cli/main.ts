#!/usr/bin/env node
// The `grain` command. It exits with 0, with 1 for a failure, and with 2 for a wrong call.
import { Command, CommanderError } from 'commander'
import { Log } from '../wire/log.js'
import { messageOf } from '../cluster/errors.js'
import { outliveHangUp } from '../mission/hang-up.js'
import { addBridgeCommand } from './bridge.js'
import { addCacheCommand } from './cache.js'
import { addDashboardCommand } from './dashboard.js'
import { addInitCommand } from './init.js'
import { addJobsCommand } from './jobs.js'
import { printable } from './log.js'
import { addLogsCommand } from './logs.js'
import { addLsCommand } from './ls.js'
import { addMapCommand } from './map.js'
import { addQuitCommand } from './quit.js'
import { addScaleCommand } from './scale.js'
import { addSchedulerCommand } from './scheduler.js'
import { addStartCommand } from './start.js'
import { addUpCommand } from './up.js'
import { addWorkerCommand } from './worker.js'

const { version } = require('../../package.json') as { version: string }

const program = new Command('grain')
  .description('Run and manage the workers and the scheduler of grain-scheduler.')
  // No -V, which `up` passes on to qsub.
  .version(version, '--version', 'print the version')
  .option('-c, --config <file>', 'the configuration (default: $GRAIN_CONFIG, else ./grain.toml)')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Add --help for the usage.')
  .exitOverride()

for (const add of [
  addInitCommand,
  addUpCommand,
  addStartCommand,
  addLsCommand,
  addMapCommand,
  addJobsCommand,
  addLogsCommand,
  addDashboardCommand,
  addQuitCommand,
  addScaleCommand,
  addWorkerCommand,
  addSchedulerCommand,
  addBridgeCommand,
  addCacheCommand,
]) {
  add(program)
}

// What Rust has to say matters in the logs of the commands that run for long.
program.hook('preAction', (_program, command) => {
  if (['worker', 'scheduler', 'bridge'].includes(command.name()))
    new Log(command.name()).includeAddon()
  if (['worker', 'scheduler', 'bridge', 'dashboard'].includes(command.name())) outliveHangUp()
})

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
})

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2
  } else {
    console.error(`grain: ${printable(messageOf(error))}`)
    process.exitCode = 1
  }
})

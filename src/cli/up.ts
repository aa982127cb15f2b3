import type { Command } from 'commander'
import { GRAIN_COMMAND } from '../cluster/command-path.js'
import { kindOf } from '../cluster/config/load.js'
import type { BatchScript } from '../cluster/script/render.js'
import { workerScript } from '../cluster/script/render.js'
import { batchSystem } from '../cluster/systems/select.js'
import type { BatchSystem } from '../cluster/systems/types.js'
import { configOf, wholeNumber } from './arguments.js'

interface Options {
  number: number
  kind?: string
  url?: string
  dry?: boolean
}

/** Submits a script, and says what became of it. */
export async function submit(
  system: BatchSystem,
  script: BatchScript,
  options: readonly string[],
): Promise<void> {
  const { id, name, logFile } = await system.submit(script, options)
  console.log(`Submitted ${name} as job ${id}${logFile ? `; its log is ${logFile}` : ''}`)
}

export function addUpCommand(program: Command): void {
  program
    .command('up')
    .description('submit workers to the batch system')
    .argument('[submit-options...]', 'options that grain does not know go on to sbatch or qsub')
    .option('-n, --number <count>', 'how many workers', wholeNumber, 1)
    .option('--kind <name>', 'a [kind.NAME] of the configuration')
    .option('--url <address>', 'where the workers dial (default: from the configuration)')
    .option('--dry', 'print the script, and submit nothing')
    .allowUnknownOption()
    .action(async (extra: string[], options: Options, command: Command) => {
      const kind = kindOf(configOf(command, true), options.kind)
      const script = (): BatchScript =>
        workerScript(kind, { command: GRAIN_COMMAND, ...(options.url && { url: options.url }) })
      if (options.dry) return void process.stdout.write(script().text)
      const system = batchSystem(kind)
      for (let count = 0; count < options.number; count++) await submit(system, script(), extra)
    })
}

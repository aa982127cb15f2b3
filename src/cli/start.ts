import type { Command } from 'commander'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type BatchScript, headScript } from '../cluster/script/render.js'
import { scriptCommand } from '../cluster/systems/local.js'
import { batchSystem } from '../cluster/systems/select.js'
import { configOf } from './arguments.js'
import { submit } from './up.js'

/** Runs the script on this terminal, where Ctrl-C reaches it directly. */
async function runHere(script: BatchScript): Promise<void> {
  const child = spawn(...scriptCommand(script), { stdio: 'inherit' })
  process.on('SIGINT', () => {}).on('SIGTERM', () => child.kill('SIGTERM'))
  const [code, signal] = (await once(child, 'exit')) as [number | null, string | null]
  if (code !== 0) throw new Error(`head.cmd ended with ${signal ?? `exit status ${code}`}.`)
}

export function addStartCommand(program: Command): void {
  program
    .command('start')
    .description('run head.cmd, the mission, as a batch job')
    .argument('[submit-options...]', 'options that grain does not know go on to sbatch or qsub')
    .option('--local', 'run it here, in the foreground')
    .option('--dry', 'print the script, and run nothing')
    .allowUnknownOption()
    .action(
      async (extra: string[], options: { local?: boolean; dry?: boolean }, command: Command) => {
        if (options.local && extra.length > 0)
          command.error(`error: --local submits nothing, so '${extra[0]}' has no use`)
        const config = configOf(command, true)
        const script = headScript(config, { local: options.local ?? false })
        if (options.dry) process.stdout.write(script.text)
        else if (options.local) await runHere(script)
        else await submit(batchSystem(config.head), script, extra)
      },
    )
}

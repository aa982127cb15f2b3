import type { Command } from 'commander'
import { type ChildProcess, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { type BatchScript, headScript } from '../cluster/script/render.js'
import { scriptCommand } from '../cluster/systems/local.js'
import { batchSystem } from '../cluster/systems/select.js'
import { outliveHangUp } from '../mission/hang-up.js'
import { checkSubmitOptions, configOf } from './arguments.js'
import { submit, warnOfCaveat } from './up.js'

/** Signals the script and what it started, as a batch system would. They share our process group. */
function terminate(script: ChildProcess): void {
  const { stdout } = spawnSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'pgid='], {
    encoding: 'utf8',
  })
  const rows = (stdout ?? '').split('\n').map((row) => row.trim().split(/\s+/).map(Number))
  const group = rows.find(([pid]) => pid === script.pid)?.[2]
  const family = new Set([script.pid])
  for (const parent of family) {
    for (const [pid, ppid, pgid] of rows)
      if (pid && ppid === parent && pgid === group) family.add(pid)
  }
  for (const pid of family) {
    try {
      if (pid) process.kill(pid, 'SIGTERM')
    } catch {
      // It has just ended.
    }
  }
}

/** Runs the script on this terminal, where Ctrl-C reaches it directly. */
async function runHere(script: BatchScript): Promise<void> {
  const [shell, args] = scriptCommand(script)
  // Node does not pass on that a signal is ignored, so the script needs a `nohup` of its own.
  const child = outliveHangUp()
    ? spawn('/bin/sh', ['-c', 'trap "" HUP; exec "$@"', 'sh', shell, ...args], { stdio: 'inherit' })
    : spawn(shell, args, { stdio: 'inherit' })
  process.on('SIGINT', () => {}).on('SIGTERM', () => terminate(child))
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
        checkSubmitOptions(command, extra)
        const config = configOf(command, true)
        const script = headScript(config, { local: options.local ?? false })
        if (!options.local) warnOfCaveat(config.head)
        if (options.dry) process.stdout.write(script.text)
        else if (options.local) await runHere(script)
        else await submit(batchSystem(config.head), script, extra)
      },
    )
}

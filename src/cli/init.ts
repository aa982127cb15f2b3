import type { Command } from 'commander'
import { writeFile } from 'node:fs/promises'
import { starterConfig } from '../cluster/config/starter.js'

export function addInitCommand(program: Command): void {
  program
    .command('init')
    .description('write a commented grain.toml to start from')
    .action(async (_options: unknown, command: Command) => {
      const { config: file = 'grain.toml' } = command.optsWithGlobals<{ config?: string }>()
      await writeFile(file, starterConfig(), { flag: 'wx' }).catch(
        (error: NodeJS.ErrnoException) => {
          throw error.code === 'EEXIST'
            ? new Error(`${file} exists already, and was left as it is.`)
            : error
        },
      )
      console.log(`Wrote ${file}. Edit it, and see its script with \`grain up --dry\`.`)
    })
}

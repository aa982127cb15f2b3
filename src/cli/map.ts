import type { Command } from 'commander'
import { isDeepStrictEqual } from 'node:util'
import { parseResources } from '../jobs/resources/grain-form.js'
import { parser, wholeNumber } from './arguments.js'
import type * as Sweeping from './sweep.js'

export function addMapCommand(program: Command): void {
  program
    .command('map')
    .description('run a program once for each line of standard input, here or through grain.toml')
    .usage('[options] -- <program> [args...]')
    .argument('<program>', 'what to run, with no shell')
    .argument('[args...]', 'its arguments: {} stands for the line, which otherwise comes last')
    .option(
      '--res <json>',
      'what each job needs, such as {"Cores": {"N": 4}} (default: one core)',
      parser((json) => parseResources(JSON.parse(json))),
    )
    .option('--retries <number>', 'how often to try a failed job again', wholeNumber)
    .option('--cache <folder>', 'keep the results there, so that a second call resumes')
    .option(
      '--input <file>',
      'a file whose contents the results depend on, with {} for the line; may be repeated',
      (file, earlier: string[] | undefined) => [...(earlier ?? []), file],
    )
    .option('--record <folder>', 'keep a record there, for grain jobs and grain logs')
    .option('-0, --null', 'the items end in NUL, as after find -print0')
    .option(
      '--encoding <name>',
      "the input's encoding (default: UTF-8 or UTF-16)",
      parser((name) => new TextDecoder(name).encoding),
    )
    .action(async (name: string, args: string[], _options: unknown, command: Command) => {
      // Without the --, an option of the program, as in `sh -c`, would be taken for one of ours.
      const words = [name, ...args]
      if (!isDeepStrictEqual(process.argv.slice(-words.length), words))
        command.error(`error: put -- before ${name}, and the options of grain map before that.`)
      const { sweep } = require('./sweep.js') as typeof Sweeping
      if (!(await sweep(words, command.optsWithGlobals()))) process.exitCode = 1
    })
}

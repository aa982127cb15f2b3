import { type Command, Option } from 'commander'
import { statSync } from 'node:fs'
import { nameTest } from '../fs/pattern.js'
import type * as Folder from '../jobs/cache/store/folder.js'
import type * as Pruning from '../jobs/cache/store/prune.js'
import type * as Surveying from '../jobs/cache/store/survey.js'
import { formatSize } from '../wire/codec/limits.js'
import { duration } from './arguments.js'
import { printable } from './log.js'

interface PruneOptions {
  olderThan?: number
  function?: string
  revision?: string
  all?: boolean
  dry?: boolean
}

function size(bytes: number): string {
  return bytes === 0 ? '0 bytes' : formatSize(bytes)
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** Refuses what is not a folder, and tells of files that this release cannot read. */
function checkFolder(folder: string): void {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`${folder} is not a folder. Name the one in the option cache of run.`)
  }
  const { listFolder, foreignNotice } = require('../jobs/cache/store/folder.js') as typeof Folder
  const { foreign } = listFolder(folder)
  if (foreign > 0) console.error(`grain: ${foreignNotice(folder, foreign)}`)
}

function printTable(groups: readonly Surveying.Group[]): void {
  const rows = [
    ['FUNCTION', 'FILE', 'REVISION', 'RESULTS', 'SIZE', 'NEWEST'],
    ...groups.map(({ name, file, revision, results, bytes, newest }) =>
      [name, file, revision, String(results), size(bytes), new Date(newest).toISOString()].map(
        (cell) => printable(cell).replaceAll('\n', '\\n'),
      ),
    ),
  ]
  const widths = rows[0]!.map((_, at) => Math.max(...rows.map((row) => row[at]!.length)))
  for (const row of rows) {
    const cells = row.map((cell, at) => cell.padEnd(widths[at]!))
    console.log(cells.join('  ').trimEnd())
  }
}

function list(folder: string, { json }: { json?: boolean }): void {
  checkFolder(folder)
  const { survey } = require('../jobs/cache/store/survey.js') as typeof Surveying
  const { functions, segments, damagedBytes } = survey(folder)
  const results = functions.reduce((sum, group) => sum + group.results, 0)
  const bytes = functions.reduce((sum, group) => sum + group.bytes, 0)
  if (json) {
    const dated = functions.map((group) => ({ ...group, newest: new Date(group.newest) }))
    const listing = { results, bytes, segments, damagedBytes, functions: dated }
    return console.log(JSON.stringify(listing, undefined, 2))
  }
  if (functions.length > 0) printTable(functions)
  console.log(`${counted(results, 'result')}, ${size(bytes)}, in ${counted(segments, 'segment')}`)
  if (damagedBytes > 0) console.log(`Torn or damaged, and ignored: ${size(damagedBytes)}`)
}

function choiceOf(options: PruneOptions): (entry: Surveying.Entry) => boolean {
  const { olderThan, function: name, revision, all } = options
  if (!all && (olderThan ?? name ?? revision) === undefined) return () => false
  const before = olderThan === undefined ? Infinity : Date.now() - olderThan
  const hasName = name === undefined ? () => true : nameTest(name)
  const revisions = [revision, `version ${revision}`, `code ${revision}`]
  return ({ label, time }) =>
    time < before &&
    hasName(label.name) &&
    (revision === undefined || revisions.includes(label.revision))
}

async function pruneFolder(folder: string, options: PruneOptions): Promise<void> {
  checkFolder(folder)
  const { prune } = require('../jobs/cache/store/prune.js') as typeof Pruning
  const { dry = false } = options
  const { removed, removedBytes, kept, damagedBytes } = await prune(folder, choiceOf(options), dry)
  const damage = damagedBytes > 0 ? ` and ${size(damagedBytes)} of torn or damaged ones` : ''
  const what = `${counted(removed, 'result')} (${size(removedBytes)})${damage}`
  console.log(dry ? `Would remove ${what}, and keep ${kept}` : `Removed ${what}, and kept ${kept}`)
}

export function addCacheCommand(program: Command): void {
  const cache = program.command('cache').description('list and prune the results in a cache folder')
  cache
    .command('list')
    .alias('ls')
    .description('show how many results each function has')
    .argument('<folder>', 'the cache')
    .option('--json', 'print JSON')
    .action(list)
  cache
    .command('prune')
    .description('remove the results that meet every filter; with none, only tidy the files')
    .argument('<folder>', 'the cache')
    .option('--older-than <duration>', 'those stored longer ago, such as 30d', duration)
    .option('--function <pattern>', 'those of functions so named, with * ? and [ ] as in a shell')
    .option('--revision <text>', 'those of this version or code hash, as listed')
    .addOption(new Option('--all', 'every result').conflicts(['olderThan', 'function', 'revision']))
    .option('--dry', 'only say what would go')
    .action(pruneFolder)
}

import { type Command, InvalidArgumentError } from 'commander'
import { latestRuns, runsIn } from '../jobs/record/folder.js'
import { type RecordedJob, RecordedRun } from '../jobs/record/recorded-run.js'
import { jobsOf, summarize, waitingTime } from '../jobs/record/summary.js'
import { complain, print } from './log.js'
import { describeRun, jobLines, summaryLines } from './print-record.js'

interface Options {
  failed?: boolean
  json?: boolean
  summary?: boolean
  run?: number | 'all'
}

function runChoice(text: string): number | 'all' {
  if (text === 'all') return text
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw new InvalidArgumentError("It must be a run's number, or all.")
}

function dated(time: number | undefined): string | null {
  return time === undefined ? null : new Date(time).toISOString()
}

function asJson(job: RecordedJob): object {
  const last = job.attempts.at(-1)
  return {
    id: job.id,
    name: job.request.name,
    args: job.args,
    resources: job.request.resources,
    state: job.state,
    cached: job.cached,
    worker: last?.worker ?? null,
    attempts: job.attempts.length,
    queued: dated(job.queued),
    ended: dated(job.ended),
    waited: waitingTime(job, Date.now()),
    usage: last?.usage ?? null,
    error: job.error ?? null,
    outputBytes: job.output.reduce((sum, { bytes }) => sum + bytes, 0),
    history: job.attempts.map(({ worker, request, began, ended, usage, error }) => ({
      worker,
      resources: request.resources,
      began: dated(began),
      ended: dated(ended),
      usage: usage ?? null,
      error: error ? { name: error.name, message: error.message } : null,
    })),
  }
}

function chooseRuns(folder: string, all: number[], choice: Options['run']): RecordedRun[] {
  if (choice === undefined) return latestRuns(folder, all)
  if (choice === 'all') return all.map((run) => new RecordedRun(folder, run))
  if (all.includes(choice)) return [new RecordedRun(folder, choice)]
  throw new Error(`${folder} has no run ${choice}. Its latest is ${all.at(-1)}.`)
}

function textLines(runs: RecordedRun[], jobs: RecordedJob[], options: Options): string[] {
  const rows = summarize(runs)
  const summed = rows.reduce((sum, row) => sum + row.summed, 0)
  const none = options.failed ? 'No job has failed.' : 'No job has been called.'
  const parts = [runs.map(describeRun)]
  if (!options.summary) parts.push(jobs.length > 0 ? jobLines(jobs) : [none])
  if (rows.length > 0) parts.push(summaryLines(rows))
  if (summed > 0 && !options.summary && !options.failed)
    parts.push([`${summed} jobs that have not lasted, printed or failed are only counted.`])
  return parts.flatMap((lines, index) => (index === 0 ? lines : ['', ...lines]))
}

async function list(folder: string, options: Options): Promise<void> {
  const all = runsIn(folder, complain)
  const runs = chooseRuns(folder, all, options.run)
  for (const { number, damagedLines } of runs) {
    if (damagedLines > 0)
      complain(`Run ${number} has damaged lines, which are ignored: ${damagedLines}.`)
  }
  const jobs = jobsOf(runs).filter(({ state }) => !options.failed || state === 'failed')
  const lines = options.json
    ? (options.summary ? summarize(runs) : jobs.map(asJson)).map((row) => JSON.stringify(row))
    : textLines(runs, jobs, options)
  if (!options.json && options.run === undefined && runs.length < all.length)
    lines.push('', 'For earlier runs, add --run N or --run all.')
  for (let at = 0; at < lines.length; at += 1000) {
    if (!(await print(`${lines.slice(at, at + 1000).join('\n')}\n`))) return
  }
}

export function addJobsCommand(program: Command): void {
  program
    .command('jobs')
    .description('list the jobs in the record of a run, and what each function asked for and used')
    .argument('<folder>', 'the record')
    .option('--failed', 'only the jobs that have failed')
    .option('--summary', 'only the summary by function')
    .option('--run <number>', 'this run, or all (default: the latest)', runChoice)
    .option('--json', 'print one JSON object a line')
    .action(list)
}

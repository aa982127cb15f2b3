import { type Command, InvalidArgumentError } from 'commander'
import { setTimeout } from 'node:timers/promises'
import { runsIn } from '../jobs/record/folder.js'
import { type RecordedJob, RecordedRun } from '../jobs/record/recorded-run.js'
import { complain, print } from './log.js'
import { describeRun } from './print-record.js'

const FOLLOW_EVERY = 200
/** In how many of the last parts of the output a quotation is looked for. */
const QUOTED_PARTS = 16

interface JobId {
  readonly run: number | undefined
  readonly job: number
}

function jobId(text: string): JobId {
  const [, run, job] = /^(?:(\d{1,15})\.)?(\d{1,15})$/.exec(text) ?? []
  if (job) return { run: run === undefined ? undefined : Number(run), job: Number(job) }
  throw new InvalidArgumentError('It must be an id from grain jobs, such as 1.17.')
}

/** Prints the job's output from its part `from` on. Gives whether anybody still reads it. */
async function printOutput(run: RecordedRun, job: RecordedJob, from: number): Promise<boolean> {
  for (let at = from; at < job.output.length; at++) {
    const part = job.output[at]!
    if (part.attempt > (job.output[at - 1]?.attempt ?? 1)) complain(`attempt ${part.attempt}:`)
    const text = run.readOutput(part)
    if (!(await print(text, process[part.stream]))) return false
    if (text.length < part.bytes)
      throw new Error(`The output file of run ${run.number} is cut short, so the rest is missing.`)
  }
  return true
}

/** A command's error quotes its last lines, which have just been printed. */
function describeError(run: RecordedRun, { output, error }: RecordedJob): string {
  const { name, message } = error!
  const [first = '', ...rest] = message.split('\n')
  const last = Buffer.concat(output.slice(-QUOTED_PARTS).map((part) => run.readOutput(part)))
  const isQuote = rest.length > 0 && first.endsWith(':') && last.includes(rest.join('\n'))
  return `${name}: ${isQuote ? first.replace(/( Its last output was)?:$/, '') : message}`
}

async function show(folder: string, id: JobId, { follow }: { follow?: boolean }): Promise<void> {
  const all = runsIn(folder, complain)
  const number = id.run ?? all.at(-1)!
  if (!all.includes(number)) throw new Error(`${folder} has no run ${number}.`)
  const run = new RecordedRun(folder, number)
  let job: RecordedJob | undefined
  for (let printed = 0; ; run.update()) {
    job = run.jobs.get(id.job)
    if (job && !(await printOutput(run, job, printed))) return
    printed = job?.output.length ?? 0
    if (!follow || job?.ended !== undefined || run.state !== 'running') break
    await setTimeout(FOLLOW_EVERY)
  }
  if (job === undefined) throw new Error(`Run ${number} lists no job ${id.job}. See grain jobs.`)
  if (job.cached)
    complain(`${job.id} came from the cache. Its output is with the run that made it.`)
  else if (job.error) complain(`${job.id} ${job.state}: ${describeError(run, job)}`)
  else if (run.state === 'silent' && job.ended === undefined) complain(describeRun(run))
}

export function addLogsCommand(program: Command): void {
  program
    .command('logs')
    .description('print what a job in the record of a run has printed')
    .argument('<folder>', 'the record')
    .argument('<id>', 'the job, as grain jobs lists it', jobId)
    .option('-f, --follow', 'go on until the job has ended')
    .action(show)
}

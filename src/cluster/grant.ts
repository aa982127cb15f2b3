// What a batch system gave the process that reads this, as its environment tells.
import { readFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { rethrowIfCancelled } from '../tasks/index.js'
import { messageOf } from './errors.js'
import { walltimeMargin } from './offer.js'
import { commandRunner } from './systems/command.js'
import { GPU_VARIABLES } from './systems/environment.js'
import { pbsJobTimes } from './systems/pbs.js'
import { slurmJobTimes } from './systems/slurm.js'

type Env = NodeJS.ProcessEnv

/** Each part is `undefined` where the environment does not say. */
export interface Grant {
  batchId: string | undefined
  /** The kind of worker whose script started this process. */
  kind: string | undefined
  cores: number | undefined
  /** All of the allocation's GB. `usableMemory` gives the part to offer. */
  memory: number | undefined
  /**
   * Indices or UUIDs, for `CUDA_VISIBLE_DEVICES`. Empty where the job was told of none, which
   * includes Slurm sites that hand out whole nodes and do not schedule their GPUs.
   */
  gpus: string[] | undefined
}

/** When an allocation ends. Times are milliseconds since the epoch. */
export interface Deadline {
  /** When the batch system stops the job, or `Infinity`. */
  end: number
  /** When the worker should be done: `end` less the margin. */
  leaveBy: number
  /** Why the batch system could not be asked, for the worker's log. */
  warning?: string
}

function positive(text: string | undefined): number | undefined {
  // Slurm writes counts for several nodes as `16(x2),8`, and the script runs on the first.
  return Number(/^\d+/.exec(text ?? '')?.[0]) || undefined
}

/** The GPUs of this node in Torque's list, whose lines read `node12-gpu3`. */
function torqueGpus(file: string): string[] | undefined {
  let text: string
  try {
    text = readFileSync(file, 'utf8')
  } catch {
    // Torque sets the variable for jobs without GPUs too, and writes no file for them.
    return []
  }
  const all = [...text.matchAll(/^([^.\s]+)\S*-gpu(\d+)\s*$/gm)]
  const here = all.filter(([, host]) => host === hostname().split('.')[0])
  const mine = here.length > 0 ? here : all.filter(([, host]) => host === all[0]?.[1])
  return mine.map(([, , index = '']) => index)
}

function deviceList(text: string): string[] {
  const ids = text.split(',').map((id) => id.trim())
  // As in CUDA, the list ends at its first invalid entry, such as `-1` or `NoDevFiles`.
  const invalid = ids.findIndex((id) => !/^(\d+(\.\d+)?|(GPU|MIG)-\S+)$/.test(id))
  return [...new Set(invalid < 0 ? ids : ids.slice(0, invalid))]
}

function grantedGpus(env: Env): string[] | undefined {
  const set = GPU_VARIABLES.find((name) => env[name] !== undefined)
  if (set) {
    const ids = deviceList(env[set] ?? '')
    // ROCm hides the other devices first, and CUDA_VISIBLE_DEVICES counts among those that are left.
    return set === 'ROCR_VISIBLE_DEVICES' ? ids.map((_, index) => String(index)) : ids
  }
  const slurm = env.SLURM_STEP_GPUS ?? env.SLURM_JOB_GPUS
  if (slurm !== undefined) return deviceList(slurm)
  if (env.PBS_GPUFILE) return torqueGpus(env.PBS_GPUFILE)
  // A Slurm job that was told of no GPU has none, whatever its node holds.
  return env.SLURM_JOB_ID ? [] : undefined
}

function grantedMemory(env: Env, cores: number | undefined, gpus: number): number | undefined {
  const megabytes =
    positive(env.SLURM_MEM_PER_NODE) ||
    (positive(env.SLURM_MEM_PER_CPU) ?? 0) * (cores ?? 0) ||
    (positive(env.SLURM_MEM_PER_GPU) ?? 0) * gpus
  return megabytes / 1024 || undefined
}

/** The batch job, cores, memory and GPUs that the environment says this process has. */
export function readGrant(env: Env = process.env): Grant {
  const cores =
    positive(env.SLURM_CPUS_ON_NODE ?? env.SLURM_JOB_CPUS_PER_NODE) ??
    (env.PBS_JOBID ? (positive(env.PBS_NUM_PPN) ?? positive(env.NCPUS)) : undefined)
  const gpus = grantedGpus(env)
  return {
    batchId: env.SLURM_JOB_ID || env.PBS_JOBID || env.LSB_JOBID || undefined,
    kind: env.GRAIN_WORKER_KIND || undefined,
    cores,
    memory: grantedMemory(env, cores, gpus?.length ?? 0),
    gpus,
  }
}

interface Span {
  end: number
  /** In seconds. */
  length: number
}

async function askSystem(env: Env, now: number): Promise<Span | undefined> {
  const end = positive(env.SLURM_JOB_END_TIME)
  if (end) {
    const start = positive(env.SLURM_JOB_START_TIME) ?? now / 1000
    return { end: end * 1000, length: end - start }
  }
  if (env.SLURM_JOB_ID) {
    const ask = commandRunner({ ...env, SLURM_TIME_FORMAT: '%s' }, undefined, 20)
    return slurmJobTimes(ask, env.SLURM_JOB_ID)
  }
  if (!env.PBS_JOBID) return undefined
  const times = await pbsJobTimes(commandRunner(env, undefined, 20), env.PBS_JOBID)
  return times && { end: now + times.left * 1000, length: times.length }
}

/** The allocation as the script saw it begin, which needs no answer from the batch system. */
function scriptSpan(env: Env, now: number): Span | undefined {
  const length = positive(env.GRAIN_JOB_WALLTIME) ?? positive(env.PBS_WALLTIME)
  const start = positive(env.GRAIN_JOB_START) ?? now / 1000
  return length ? { end: (start + length) * 1000, length } : undefined
}

/**
 * When this process's allocation really ends. A site may grant less time than was asked for, and
 * set-up spends some, so the batch system is asked. If it fails, the script's own record serves.
 */
export async function readDeadline(env: Env = process.env, now = Date.now()): Promise<Deadline> {
  const spans = [scriptSpan(env, now)]
  let warning: string | undefined
  try {
    spans.push(await askSystem(env, now))
  } catch (error) {
    rethrowIfCancelled(error)
    warning = `Cannot ask the batch system when this job ends: ${messageOf(error)}`
  }
  const [first] = spans.filter((span) => span !== undefined).toSorted((a, b) => a.end - b.end)
  const end = first?.end ?? Infinity
  const leaveBy = end - walltimeMargin(first?.length ?? 0) * 1000
  return warning ? { end, leaveBy, warning } : { end, leaveBy }
}

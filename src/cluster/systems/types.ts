import type { BatchScript } from '../script/render.js'

/** A submitted script. It is plain data, so it can be stored or sent to another process. */
export interface BatchJob {
  /** As the system spells it: `64` or `64.server`. On this machine it is a process id. */
  id: string
  /** The Slurm cluster, where `sbatch` named one. */
  cluster?: string
  name: string
  logFile: string | undefined
}

/** What is known of a job before it has an id. */
export type NamedJob = Pick<BatchJob, 'name' | 'logFile'>

export interface BatchStatus {
  /** `ended` covers a job that the system has forgotten, and `unknown` a system we cannot ask. */
  state: 'pending' | 'running' | 'ended' | 'unknown'
  /** The system's own words, such as `TIMEOUT` or `Resources`. */
  detail?: string
  /** It is pending for a reason that will not clear by itself. */
  stuck?: true
  /** Where a job that has ended ran. */
  node?: string
}

/** Runs scripts. Each method throws a `BatchError` that quotes what the system said. */
export interface BatchSystem {
  /**
   * Makes the log's folder and submits the script, with `options` for the submit command. A cancel
   * waits for a submission that has begun, so that its id is never lost.
   */
  submit(script: BatchScript, options?: readonly string[]): Promise<BatchJob>
  /** The status of each job, in order, from one query. */
  status(jobs: readonly BatchJob[]): Promise<BatchStatus[]>
  /** Asks for the jobs to end. One that has ended already is no error. */
  cancel(jobs: readonly BatchJob[]): Promise<void>
  /** Those of the jobs that the system has, found by their names, which must be unique. */
  find?(jobs: readonly NamedJob[]): Promise<BatchJob[]>
  /** The options of `submit` that keep a script off these nodes. */
  avoiding?(script: BatchScript, nodes: readonly string[]): string[]
}

/** The part of a {@link BatchSystem} that differs most between systems. */
export type JobControl = Pick<BatchSystem, 'status' | 'cancel' | 'find' | 'avoiding'>

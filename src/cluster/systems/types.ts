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

export interface BatchStatus {
  /** `ended` covers a job that the system has forgotten, and `unknown` a system we cannot ask. */
  state: 'pending' | 'running' | 'ended' | 'unknown'
  /** The system's own words, such as `TIMEOUT` or `Resources`. */
  detail?: string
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
}

/** The part of a {@link BatchSystem} that differs most between systems. */
export type JobControl = Pick<BatchSystem, 'status' | 'cancel'>

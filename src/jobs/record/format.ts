// The stored form of a record. Each run has two files of its own, and only ever appends to them:
// `run-N.v1.jobs` has a line of JSON for each event, and `run-N.v1.output` what the jobs printed.
// Times are milliseconds since 1970 on the mission's clock. A reader skips events that it does not
// know, so new ones need no new version.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'

export const VERSION = 1
/** How often a mission with nothing else to write says that it is still there. */
export const ALIVE_EVERY = 30_000

/** Milliseconds and bytes. */
export interface Usage {
  readonly wall: number
  readonly cpu: number
  readonly peakMemory: number
}

/** A function with one set of resources. */
export interface Request {
  readonly name: string
  readonly resources: string
  readonly cores: number
  /** Bytes, or 0 if it asked for none. */
  readonly memory: number
  readonly timeLimit?: number | undefined
}

export interface ErrorNote {
  readonly name: string
  readonly message: string
  readonly stack?: string | undefined
}

/** The jobs of a request that have no events of their own, by what has become of them. */
export interface Sums {
  queued: number
  done: number
  cached: number
  cancelled: number
}

export type Stream = 'stdout' | 'stderr'
export type Ending = 'done' | 'failed' | 'cancelled'

/** Which process writes a run. */
export interface RunHeader {
  readonly version: number
  readonly name: string
  readonly host: string
  /** The containers of one host may each have process ids of their own. */
  readonly pidNamespace?: string | undefined
  readonly pid: number
  /** Tells the process from a later one with its id, where the system can. */
  readonly birth?: string | undefined
  readonly at: number
}

/** How an attempt ended. It has no worker if it never reached one. */
export interface AttemptEnd {
  readonly job: number
  readonly at: number
  readonly worker?: string | undefined
  readonly usage?: Usage | undefined
  readonly error?: ErrorNote | undefined
}

export type Event =
  | ({ type: 'run' } & RunHeader)
  | ({ type: 'request'; request: number } & Request)
  | { type: 'job'; job: number; request: number; args: string; at: number }
  | { type: 'start'; job: number; worker: string; at: number }
  | { type: 'output'; job: number; stream: Stream; offset: number; bytes: number }
  | ({ type: 'retry'; request: number } & AttemptEnd)
  | ({ type: 'end'; state: Ending; cached?: true | undefined } & AttemptEnd)
  | ({ type: 'sums'; request: number; at: number } & Sums)
  | { type: 'alive' | 'close'; at: number }

export function fileOf(folder: string, run: number, part: 'jobs' | 'output'): string {
  return join(folder, `run-${run}.v${VERSION}.${part}`)
}

/** The runs in a folder, of any version, oldest first. */
export function listRuns(folder: string): { run: number; version: number }[] {
  return readdirSync(folder)
    .flatMap((name) => {
      const match = /^run-([1-9]\d{0,14})\.v(\d+)\.jobs$/.exec(name)
      return match ? [{ run: Number(match[1]), version: Number(match[2]) }] : []
    })
    .sort((a, b) => a.run - b.run)
}

import { GrainError } from '../tasks/index.js'

/** The job was cancelled by `cancel()`, or by a scope other than the one that waits for it. */
export class JobCancelled extends GrainError {
  static {
    this.identify('JobCancelled')
  }
}

/** The job was stopped for its memory: by `enforceMemory`, or by a worker near its own limit. */
export class OutOfMemoryError extends GrainError {
  static {
    this.identify('OutOfMemoryError')
  }
}

/** No worker can ever meet the job's request. */
export class UnsatisfiableError extends GrainError {
  static {
    this.identify('UnsatisfiableError')
  }
}

/** The job kept taking down its runners or workers, or outlived its `maxAllocations`. */
export class WorkerLostError extends GrainError {
  static {
    this.identify('WorkerLostError')
  }
}

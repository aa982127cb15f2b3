import { GrainError } from '../tasks/index.js'

/** A configuration file is missing or unreadable, or holds a value that cannot be used. */
export class ConfigError extends GrainError {
  static {
    this.identify('ConfigError')
  }
}

/** A batch system refused a request, or gave an answer that cannot be read. */
export class BatchError extends GrainError {
  static {
    this.identify('BatchError')
  }
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

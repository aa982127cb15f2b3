import { GrainError } from '../../tasks/index.js'
import type { Definition } from '../../wire/index.js'

/** The cache cannot be opened, cannot tell a function from others, or cannot store a result. */
export class CacheError extends GrainError {
  /** The system's code, such as `ENOSPC`, if it was the system that refused. */
  declare readonly code?: string
  /** The job's result, if it was computed but could not be stored. */
  declare readonly value?: unknown

  static {
    this.identify('CacheError')
  }
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code
}

/** `what` could not be done, because of `cause`. */
export function cacheError(what: string, cause: unknown, advice = ''): CacheError {
  const code = codeOf(cause)
  const isFull = code === 'ENOSPC' || code === 'EDQUOT'
  const reason = (cause as Error).message.replace(/\.$/, '')
  const message = isFull
    ? `${what}: the disk or the quota is full (${code}). Free some space, or move the folder.`
    : `${what}: ${reason}.`
  const error = new CacheError(`${message} ${advice}`.trimEnd(), { cause })
  return code === undefined ? error : Object.assign(error, { code })
}

export function refusal(definition: Definition, reason: string, cause?: unknown): CacheError {
  const title = `The function ${definition.name ? `${definition.name} ` : ''}at ${definition.place()}`
  return new CacheError(`${title} cannot be cached: ${reason}`, cause ? { cause } : undefined)
}

import { checkpoint, holdClock } from '../tasks/index.js'

/** Awaits file system work, during which a mock clock must not skip ahead. */
export async function holdingClock<T>(work: () => Promise<T>): Promise<T> {
  const hold = holdClock()
  try {
    return await work()
  } finally {
    hold.release()
  }
}

/**
 * A checkpoint, and then work that runs to its end. So `Cancelled` always means that nothing was
 * done, and a result is never thrown away.
 */
export async function operation<T>(work: () => Promise<T>): Promise<T> {
  await checkpoint()
  return holdingClock(work)
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '')
}

/** What `lookUp` gives, or `undefined` if the path leads nowhere. Other errors pass. */
export async function unlessMissing<T>(lookUp: Promise<T>): Promise<T | undefined> {
  try {
    return await lookUp
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP', 'ERR_INVALID_ARG_VALUE')) return undefined
    throw error
  }
}

import { showValue } from './errors.js'
import type { CancelScope } from './scope.js'

/** One listener for a signal however many scopes follow it, so Node sees no leak to warn of. */
class Followers extends Set<CancelScope> {
  handleEvent(): void {
    for (const scope of this) scope.cancel()
  }
}

const followed = new WeakMap<AbortSignal, Followers>()

/** Cancels `scope` when `signal` aborts, until the returned function is called. */
export function followSignal(signal: AbortSignal, scope: CancelScope): () => void {
  if (typeof signal?.addEventListener !== 'function') {
    throw new TypeError(`The signal option must be an AbortSignal, but got ${showValue(signal)}.`)
  }
  const followers = followed.get(signal) ?? new Followers()
  followed.set(signal, followers)
  if (followers.size === 0) signal.addEventListener('abort', followers)
  followers.add(scope)
  if (signal.aborted) scope.cancel()
  return () => {
    followers.delete(scope)
    if (followers.size === 0) signal.removeEventListener('abort', followers)
  }
}

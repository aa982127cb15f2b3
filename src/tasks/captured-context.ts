import { AsyncResource } from 'node:async_hooks'
import { expectFunction } from './errors.js'
import { IS_CARRIED_BY_V8 } from './storage.js'

/**
 * The whole async context of the code that makes it: the library's frame, and the store of every
 * `AsyncLocalStorage`. Make one in the call that is given a callback, and run the callback in it.
 * Otherwise the callback sees the stores of whoever happens to set it off.
 */
export class CapturedContext extends AsyncResource {
  constructor() {
    super('GrainCallback')
  }

  /** Calls `fn` in the captured context, any number of times. */
  run<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): R {
    if (IS_CARRIED_BY_V8) return this.runInAsyncScope(fn, undefined, ...args)
    // Before Node 24 the stores are properties of the running resource, which `enterWith` changes
    // for good. Each call gets a copy, so that it cannot pass its own store on to the next.
    return this.runInAsyncScope(captureContext).runInAsyncScope(fn, undefined, ...args)
  }

  /** The same, and cheaper, for a context that is not used again. */
  runOnce<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): R {
    return this.runInAsyncScope(fn, undefined, ...args)
  }
}

function captureContext(): CapturedContext {
  return new CapturedContext()
}

/**
 * Ties `fn` to the current cancel scope, clock, mission and `AsyncLocalStorage` stores, wherever it
 * is later called from. Listeners need this, since an emitter calls them in the scope of whoever
 * emits.
 */
export function bindScope<This, A extends unknown[], R>(
  fn: (this: This, ...args: A) => R,
): (this: This, ...args: A) => R {
  expectFunction(fn, 'bindScope')
  const context = new CapturedContext()
  return function (...args) {
    return context.run(() => fn.apply(this, args))
  }
}

import { EndOfChannel } from './errors.js'

/** The receiving end of a memory channel or a broadcast. */
export interface Receiver<T> extends AsyncIterable<T>, Disposable, AsyncDisposable {
  /**
   * Waits for the next value. Throws `EndOfChannel` after the last one, and `ClosedResourceError`
   * if this end is closed. If cancelled, it has taken nothing.
   */
  receive(): Promise<T>
  /** Like `receive`, but throws `WouldBlock` rather than wait. */
  receiveNowait(): T
  /** Closes this end. Harmless to repeat. Leaving a `for await` early does not close it. */
  close(): void
}

/** How a value is handed to its receiver: as it is, or boxed so that a promise stays one. */
export type Wrap<T> = (value: T) => unknown

export function bare<T>(value: T): T {
  return value
}

function boxed<T>(value: T): IteratorResult<T> {
  return { done: false, value }
}

function finish(error: unknown): IteratorReturnResult<undefined> {
  if (error instanceof EndOfChannel) return { done: true, value: undefined }
  throw error
}

/** Not a generator, which would run in one scope for good and end at the first cancellation. */
export function iterate<T>(take: (wrap: Wrap<T>) => Promise<unknown>): AsyncIterableIterator<T> {
  return {
    next: () => take(boxed).catch(finish) as Promise<IteratorResult<T>>,
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

/** Makes `using` and `await using` close an object. */
export abstract class Closeable implements Disposable, AsyncDisposable {
  abstract close(): void

  [Symbol.dispose](): void {
    this.close()
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close()
  }
}

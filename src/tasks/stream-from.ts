import { type Cancelled, ClosedResourceError, expectFunction } from './errors.js'
import { currentFrame } from './frame.js'
import { type MemorySender, openMemoryChannel } from './memory-channel.js'
import { DONE } from './receiving.js'
import { currentScope, Scope, throwIfCancelled } from './scope.js'

/** Feeds a stream. `emit` waits until the consumer takes the value; if cancelled, it has not. */
export type Producer<T> = (emit: (value: T) => Promise<void>) => unknown

class Stream<T> implements AsyncIterableIterator<T>, AsyncDisposable {
  // The scope of the loop, and not that of the first `next`, which may be a passing timeout.
  readonly #frame = currentFrame()
  readonly #producer: Producer<T>
  readonly #sender: MemorySender<T>
  readonly #values: AsyncIterator<T>
  #scope: Scope | undefined
  #ended: Promise<void> | undefined
  #failure: { error: unknown } | undefined
  #cutShort: Cancelled | undefined

  constructor(producer: Producer<T>) {
    const [sender, receiver] = openMemoryChannel<T>(0)
    this.#producer = producer
    this.#sender = sender
    this.#values = receiver[Symbol.asyncIterator]()
  }

  async next(): Promise<IteratorResult<T>> {
    try {
      if (this.#ended === undefined) {
        throwIfCancelled()
        this.#ended = this.#produce((this.#scope = Scope.open(this.#frame)))
      }
      const step = await this.#values.next()
      if (!step.done) return step
    } catch (cancelled) {
      // A loop does not call `return` after `next` has thrown, so the cleanup is awaited here.
      if (this.#scope?.cause !== undefined) await this.#finish()
      throw cancelled
    }
    await this.#finish()
    // A stream that was cut short must not look complete.
    if (this.#cutShort !== undefined) throw this.#cutShort
    return DONE
  }

  async return(): Promise<IteratorResult<T>> {
    this.#scope?.cancel()
    this.#sender.close()
    this.#ended ??= Promise.resolve()
    try {
      await this.#finish()
    } catch (error) {
      // A loop that is left by a `Cancelled` drops this error, so that scope has to throw it.
      currentScope().cause?.strand(error)
      throw error
    }
    this.#cutShort = undefined
    return DONE
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return()
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  async #produce(scope: Scope): Promise<void> {
    const emit = (value: T): Promise<void> => {
      if (!scope.closed || scope.cause !== undefined) return this.#sender.send(value)
      return Promise.reject(new ClosedResourceError('emit was called after its stream had ended'))
    }
    try {
      await scope.run(() => Promise.resolve(this.#producer(emit)))
    } catch (error) {
      const cancelled = scope.cancellationIn(error)
      if (cancelled === undefined) this.#failure = { error }
      else if (!scope.caused(cancelled)) this.#cutShort = cancelled
    }
    await scope.close()
    this.#sender.close()
  }

  async #finish(): Promise<void> {
    await this.#ended
    const failure = this.#failure
    this.#failure = undefined
    if (failure !== undefined) throw failure.error
  }
}

/**
 * An async iterable that `producer` feeds, also from inside nurseries and cancel scopes, where a
 * generator must not `yield`. Each loop over it runs `producer` afresh, in the loop's scope.
 * Leaving the loop cancels the producer and waits for its cleanup. Its error is the loop's.
 */
export function streamFrom<T>(producer: Producer<T>): AsyncIterable<T> {
  expectFunction(producer, 'streamFrom')
  return { [Symbol.asyncIterator]: () => new Stream(producer) }
}

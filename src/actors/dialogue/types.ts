import type { ActorId } from '../identity.js'

/** How one end of a stream deals with a reader that is slower than its writer. */
export interface StreamOptions {
  /**
   * How many values may be sent and not yet read. The reader's window counts, or else the
   * writer's. Where neither has one it is 16,384 values or 16 MiB, and 2,048 values without
   * backpressure.
   */
  window?: number | undefined
  /** If false at either end, `send` throws `StreamOverrun` where it would wait for the window. */
  backpressure?: boolean | undefined
}

/** One local task's view of a stream that several read. */
export interface Subscription<In> extends AsyncIterable<In> {
  /** As the stream's own `receive`, but throws `Lagged` once after it has missed values. */
  receive(): Promise<In>
}

/** Values from another actor. Leaving a `for await` early does not close it. */
export interface ReceiveStream<In> extends AsyncIterable<In>, Disposable, AsyncDisposable {
  /** The next value, or `EndOfChannel` after the last. If cancelled, it has taken nothing. */
  receive(): Promise<In>
  /**
   * Calls `visit` with each value until the stream ends, and waits for any promise that it returns.
   * It does what a `for await` would, without the two promises that each of its steps costs.
   */
  forEach(visit: (value: In) => unknown): Promise<void>
  /** Ends the stream in both directions. The peer still gets what was sent. Harmless to repeat. */
  close(): void
  /**
   * Runs `body` with a subscription that gets every value read from now on. The fastest reader
   * sets the pace, and one that is over `capacity` values behind it (by default 2,048) gets
   * `Lagged`.
   */
  subscribe<T>(
    body: (subscription: Subscription<In>) => T | PromiseLike<T>,
    options?: { capacity?: number | undefined },
  ): Promise<T>
}

/** Values to and from another actor. Any number of tasks may send and receive. */
export interface MessageStream<Out = unknown, In = Out> extends ReceiveStream<In> {
  /**
   * Sends `value` as it is now, first waiting for room in the window. If cancelled, it has sent
   * nothing. Once the peer has closed the stream, replies to what it had sent are dropped, and
   * other sends throw `BrokenResourceError`.
   */
  send(value: Out): Promise<void>
  /**
   * Sends each value as `send` would, but needs a promise only when it has to wait. If it fails or
   * is cancelled, the values before have been sent, and the iterator is closed.
   */
  sendAll(values: Iterable<Out> | AsyncIterable<Out>): Promise<void>
  /**
   * Says that this side sends no more. The peer's loop ends after the values sent so far, and this
   * side can still receive. Harmless to repeat.
   */
  end(): void
}

/** What both ends of a context can do. */
export interface ContextEnd<Out, In> {
  /** The actor at the other end. */
  readonly peer: ActorId
  /** The actor that cancelled the context, if one has. */
  readonly canceller: ActorId | undefined
  /**
   * Runs `body` with this end of the context's one stream, and closes that afterwards. Throws
   * `ContextCancelled` if the context has ended and left nothing to read.
   */
  openStream<T>(
    body: (stream: MessageStream<Out, In>) => T | PromiseLike<T>,
    options?: StreamOptions,
  ): Promise<T>
}

/** The called function's end of a context. It sends `Send` and receives `Receive`. */
export interface Context<Started = unknown, Send = unknown, Receive = unknown> extends ContextEnd<
  Send,
  Receive
> {
  /** Lets the caller's body begin, with `value`. To be called once, before `openStream`. */
  started(...value: undefined extends Started ? [value?: Started] : [value: Started]): Promise<void>
  /** Cancels this function. The caller gets `ContextCancelled`. */
  cancel(): Promise<void>
}

/** The caller's end of a context. */
export interface CallerContext<
  Result = unknown,
  Send = unknown,
  Receive = unknown,
> extends ContextEnd<Send, Receive> {
  /** Waits for the function's return value. May be awaited any number of times. */
  result(): Promise<Result>
  /** Cancels the function, and waits for its cleanup. The caller's own body goes on. */
  cancel(): Promise<void>
}

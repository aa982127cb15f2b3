import { showValue, throwIfCancelled } from '../../tasks/index.js'

/** `sendAll` by way of `send`, which gives a promise only where the next value has to wait. */
export async function sendEach<T>(
  values: Iterable<T> | AsyncIterable<T>,
  send: (value: T) => Promise<void> | undefined,
): Promise<void> {
  const isAsync = Symbol.asyncIterator in Object(values)
  // A string is iterable, but whoever passes one meant `send`.
  if (typeof values === 'string' || !(isAsync || Symbol.iterator in Object(values))) {
    throw new TypeError(`sendAll needs an iterable of values, but got ${showValue(values)}.`)
  }
  throwIfCancelled()
  if (isAsync) {
    for await (const value of values) await send(value)
    return
  }
  for (const value of values as Iterable<T>) {
    const waiting = send(value)
    if (waiting !== undefined) await waiting
  }
}

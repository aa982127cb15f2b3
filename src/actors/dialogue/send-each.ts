import { showValue, throwIfCancelled } from '../../tasks/index.js'

/** Gives a promise only where the next value has to wait. */
type Sending = Promise<void> | undefined

/** Whether all its values exist already, unlike those of a generator. */
function isCollection(values: unknown): boolean {
  const isKeyed = values instanceof Set || values instanceof Map
  return isKeyed || Array.isArray(values) || ArrayBuffer.isView(values)
}

/**
 * `sendAll` by way of `send`. Before the first wait gives the caller a chance to change a
 * collection, `keep` copies each object that is left of it, and gives what sends that copy.
 */
export async function sendEach(
  values: Iterable<unknown> | AsyncIterable<unknown>,
  send: (value: unknown) => Sending,
  keep: (value: unknown) => () => Sending,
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
  if (!isCollection(values)) {
    for (const value of values as Iterable<unknown>) {
      const waiting = send(value)
      if (waiting !== undefined) await waiting
    }
    return
  }
  let firstWait: Sending
  const rest: unknown[] = []
  // A list may hold one large buffer many times, and must not cost a copy for each.
  const buffers = new Map<unknown, () => Sending>()
  for (const value of values as Iterable<unknown>) {
    if (firstWait === undefined) firstWait = send(value)
    else if (Object(value) !== value) rest.push(value)
    else if (!ArrayBuffer.isView(value)) rest.push(keep(value))
    else rest.push(buffers.get(value) ?? buffers.set(value, keep(value)).get(value))
  }
  await firstWait
  for (const kept of rest) {
    const waiting = typeof kept === 'function' ? (kept as () => Sending)() : send(kept)
    if (waiting !== undefined) await waiting
  }
}

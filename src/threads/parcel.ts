import { types } from 'node:util'

import { mergeErrors, type Scope } from '../tasks/index.js'
import { ByteWriter, decodeError, decodeValue, encodeError, encodeValue } from '../wire/index.js'

/**
 * A value on its way to another thread. It goes through the same codec as between processes, since
 * `postMessage` alone would flatten instances and turn a Buffer into a Uint8Array.
 */
export interface Parcel {
  readonly bytes: Uint8Array
  /** What only threads can share, left for `postMessage` to carry. */
  readonly attachments: object[]
}

/** How a call ended. */
export type Outcome =
  | { readonly status: 'returned' | 'threw'; readonly parcel: Parcel }
  | { readonly status: 'cancelled' }

const SHARED = /^(SharedArrayBuffer|Blob|File|KeyObject|CryptoKey|WebAssembly\.(Module|Memory))$/

function isShared(value: object): boolean {
  if (ArrayBuffer.isView(value)) return types.isSharedArrayBuffer(value.buffer)
  return SHARED.test(String((value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag]))
}

/** @throws SerializationError */
export function pack(value: unknown, rootName: string): Parcel {
  const writer = new ByteWriter()
  const attachments: object[] = []
  encodeValue(writer, value, rootName, { accepts: isShared, list: attachments })
  return { bytes: writer.take(), attachments }
}

export function unpack({ bytes, attachments }: Parcel): unknown {
  return decodeValue(bytes, 0, bytes.length, { attachments })
}

export function failure(thrown: unknown): Outcome {
  const writer = new ByteWriter()
  encodeError(writer, thrown)
  return { status: 'threw', parcel: { bytes: writer.take(), attachments: [] } }
}

/** Runs `call` in `scope`, stops whatever it left running there, and closes the scope. */
export async function outcomeOf(scope: Scope, call: () => unknown): Promise<Outcome> {
  let outcome: Outcome = { status: 'cancelled' }
  const errors: unknown[] = []
  try {
    outcome = { status: 'returned', parcel: pack(await scope.run(async () => call()), 'result') }
  } catch (error) {
    if (scope.cancellationIn(error) === undefined) errors.push(error)
  }
  if (!scope.isEmpty) scope.cancel()
  await scope.close()
  errors.push(...scope.takeStranded())
  return errors.length > 0 ? failure(mergeErrors(errors)) : outcome
}

/** The value of a call that returned, or else its error, thrown. */
export function unwrap(
  { status, parcel }: Extract<Outcome, { parcel: Parcel }>,
  origin: string,
): unknown {
  if (status === 'returned') return unpack(parcel)
  throw decodeError(parcel.bytes, 0, parcel.bytes.length, origin)
}

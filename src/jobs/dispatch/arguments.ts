// A job's payload: its arguments, then its function's number and its count of retries, 4 bytes each.
// Where the arguments are not one plain list, their layout comes before those two, as JSON and its
// length. The count of retries has the flags in its highest bits.
import type { Payload } from '../../native/scheduler-client.js'
import { type ByteWriter, decodeValue } from '../../wire/index.js'
import type { EncodedArguments } from '../data/encoded-arguments.js'
import type { InputSource, Layout } from '../data/layout.js'
import type * as Reading from '../data/read-arguments.js'
import { copyWithShared } from '../data/shared-in-place.js'

const TRAILER = 8
const HAS_LAYOUT = 1 << 30
const KEEPS_RESULT = 1 << 29

/** A copy of the arguments as they are now, in which those that are `pending` stay themselves. */
export function copyArguments(args: unknown[], pending: (arg: unknown) => boolean): unknown[] {
  const ready = args.map((arg) => (pending(arg) ? undefined : arg))
  if (ready.every((arg) => typeof arg !== 'object')) return args
  const copies = copyWithShared(ready)
  return args.map((arg, index) => (pending(arg) ? arg : copies[index]))
}

/** Without `args`, the writer ends in a plain list of them already. */
export function finishPayload(
  writer: ByteWriter,
  args: EncodedArguments | undefined,
  fn: number,
  retries: number,
  keepsResult: boolean,
): void {
  let flags = keepsResult ? KEEPS_RESULT : 0
  args?.writeTo(writer)
  if (args && !args.isPlain) {
    const layout = Buffer.from(JSON.stringify(args.layout))
    writer.append(layout)
    writer.u32(layout.length)
    flags |= HAS_LAYOUT
  }
  writer.u32(fn)
  writer.u32(retries | flags)
}

export function functionIn({ bytes, end }: Payload): number {
  return bytes.readUInt32LE(end - TRAILER)
}

function lastWordOf({ bytes, end }: Payload): number {
  return bytes.readUInt32LE(end - 4)
}

export function retriesIn(payload: Payload): number {
  return lastWordOf(payload) & (KEEPS_RESULT - 1)
}

export function keepsResult(payload: Payload): boolean {
  return (lastWordOf(payload) & KEEPS_RESULT) !== 0
}

const NO_INPUTS: InputSource = {
  read() {
    throw new Error("The job's stored inputs are not here.")
  },
  lend: () => undefined,
}

export function argumentsIn(payload: Payload, inputs: InputSource = NO_INPUTS): unknown[] {
  const { bytes, start } = payload
  const end = payload.end - TRAILER
  if ((lastWordOf(payload) & HAS_LAYOUT) === 0) return decodeValue(bytes, start, end) as unknown[]
  const layoutAt = end - 4 - bytes.readUInt32LE(end - 4)
  const layout = JSON.parse(bytes.toString('latin1', layoutAt, end - 4)) as Layout
  const { readArguments } = require('../data/read-arguments.js') as typeof Reading
  return readArguments(bytes.subarray(start, layoutAt), layout, inputs)
}

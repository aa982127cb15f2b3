// A job's payload: its arguments, then its function's number and its count of retries, 4 bytes each.
import type { Payload } from '../../native/scheduler-client.js'
import { ByteWriter, decodeValue, encodeArguments } from '../../wire/index.js'

const TRAILER = 8

/** Arguments as they were at the call, for a job that may have to be sent again. */
export class EncodedArguments {
  readonly bytes: Buffer

  constructor(args: readonly unknown[]) {
    const writer = new ByteWriter()
    encodeArguments(writer, args)
    this.bytes = Buffer.from(writer.written())
  }
}

/** A copy of the arguments as they are now, in which those that are `pending` stay themselves. */
export function copyArguments(args: unknown[], pending: (arg: unknown) => boolean): unknown[] {
  const ready = args.map((arg) => (pending(arg) ? undefined : arg))
  if (ready.every((arg) => typeof arg !== 'object')) return args
  const copies = decodeValue(new EncodedArguments(ready).bytes) as unknown[]
  return args.map((arg, index) => (pending(arg) ? arg : copies[index]))
}

export function writePayload(
  writer: ByteWriter,
  args: readonly unknown[] | EncodedArguments,
  fn: number,
  retries: number,
): void {
  if (args instanceof EncodedArguments) writer.append(args.bytes)
  else encodeArguments(writer, args)
  writer.u32(fn)
  writer.u32(retries)
}

export function functionIn({ bytes, end }: Payload): number {
  return bytes.readUInt32LE(end - TRAILER)
}

export function retriesIn({ bytes, end }: Payload): number {
  return bytes.readUInt32LE(end - TRAILER + 4)
}

export function argumentsIn({ bytes, start, end }: Payload): unknown[] {
  return decodeValue(bytes, start, end - TRAILER) as unknown[]
}

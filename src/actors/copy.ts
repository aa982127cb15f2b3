// Values that cannot leave at once are encoded at the call, so that a later change misses them.
import { ByteWriter } from '../wire/index.js'
import type { Payloads } from './codec.js'
import type { Writes } from './link/outbox.js'

/** From this size on, the bytes are handed over with their buffer and not copied out of it. */
const LARGE = 64 * 1024

/** Absent while it is in use, since a getter of the value may make a copy of its own. */
let spareWriter: ByteWriter | undefined

/** A value as it was when this was made. */
export class Copy {
  readonly bytes: Buffer

  /** Throws if the value cannot cross. `what` starts the path in that error. */
  constructor(payloads: Writes, value: unknown, what: string) {
    const writer = spareWriter ?? new ByteWriter()
    spareWriter = undefined
    payloads.write(writer, value, what)
    this.bytes = writer.length < LARGE ? Buffer.from(writer.written()) : writer.take()
    writer.reset()
    spareWriter = writer
  }
}

/** Writes a `Copy` as the value that it was made from. */
export const AS_COPIED: Writes = { write: (writer, copy) => writer.append((copy as Copy).bytes) }

/** Gives a list that stands for `args` in any call over a link whose codec is `payloads`. */
export function copyArguments(payloads: Payloads, args: readonly unknown[]): [Copy] {
  return [copyIn(args) ?? new Copy(payloads, args, 'args')]
}

/** The copy, if `args` came from `copyArguments`. */
export function copyIn(args: readonly unknown[]): Copy | undefined {
  const first = args[0]
  return first instanceof Copy ? first : undefined
}

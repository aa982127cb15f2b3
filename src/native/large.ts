// Large buffers, for which fresh memory costs more than the copying does.
import { addon, addonIfLoaded } from './addon.js'

const LARGE = 4 << 20
/** Payloads in shared memory start at this size, and their owner waits to use it again. */
const WORTH_FREEING = 1 << 20

/** A copy in a buffer of its own. */
export function copyOf(source: Uint8Array): ArrayBufferLike {
  const copy = Buffer.allocUnsafeSlow(source.length)
  if (source.length >= LARGE) addonIfLoaded()?.adviseHugePages(copy)
  copy.set(source)
  return copy.buffer
}

/** Lets go of a payload that came in a buffer of its own, so that the next can use its memory. */
export function free({ buffer }: Buffer): void {
  if (buffer.byteLength >= WORTH_FREEING) addon().freeBuffer(buffer as ArrayBuffer)
}

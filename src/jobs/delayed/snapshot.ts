import { ByteWriter, decodeValue, encodeValue } from '../../wire/index.js'
import { StoredInCopy } from '../data/shared-in-place.js'

/** Snapshots of this many bytes are shared, since thousands of jobs may wait with one large value. */
const SHARED_FROM = 1024

const latest = new WeakMap<object, WeakRef<Buffer>>()
const scratch = new ByteWriter()

/** Calls `use` with the encoded value. Gives undefined for a value that cannot be sent. */
function withBytes<T>(
  value: object,
  stored: StoredInCopy,
  use: (bytes: Buffer) => T,
): T | undefined {
  // A getter inside the value may itself call a job.
  const writer = scratch.encoding ? new ByteWriter() : scratch
  try {
    encodeValue(writer, value, 'value', stored)
    return use(writer.written())
  } catch {
    // The job is refused when it is sent, with the path to the offender.
    return undefined
  } finally {
    writer.reset()
  }
}

/** An object as it was at one moment. */
export class Snapshot {
  private readonly bytes: Buffer | undefined
  private readonly stored = new StoredInCopy()
  private restored: { value: unknown } | undefined = undefined

  constructor(private readonly object: object) {
    this.bytes = withBytes(object, this.stored, (bytes) => {
      if (bytes.length < SHARED_FROM) return Buffer.from(bytes)
      const known = latest.get(object)?.deref()
      if (known?.equals(bytes)) return known
      const copy = Buffer.from(bytes)
      latest.set(object, new WeakRef(copy))
      return copy
    })
  }

  get isChanged(): boolean {
    const then = this.bytes
    if (then === undefined) return false
    const stored = new StoredInCopy()
    if (withBytes(this.object, stored, (now) => now.equals(then)) !== true) return true
    return stored.list.some((handle, index) => handle !== this.stored.list[index])
  }

  /**
   * A copy of the object as it was, if it has changed. Otherwise it is the object itself, which
   * keeps the parts that it shares with the job's other arguments.
   *
   * @throws SerializationError if a registered type cannot be decoded.
   */
  restore(): unknown {
    this.restored ??= { value: this.isChanged ? this.copy() : this.object }
    return this.restored.value
  }

  private copy(): unknown {
    return decodeValue(this.bytes!, 0, this.bytes!.length, { attachments: this.stored.forCopy() })
  }
}

import { copyOf } from '../../native/large.js'
import { viewOver } from '../../wire/codec/decoder.js'
import { decodeValue } from '../../wire/index.js'
import { ARRAY_BUFFER, ENCODED, type InputSource, type Layout, type ListLayout } from './layout.js'

/** Below this, a copy costs less than a mapping. */
const SMALLEST_LOAN = 128 * 1024

function attachment(source: InputSource, input: number, kind: number, size: number): unknown {
  if (kind === ENCODED) {
    const lend = (offset: number, length: number): ArrayBuffer | undefined =>
      length >= SMALLEST_LOAN ? source.lend(input, offset, length) : undefined
    return source.read(input, (bytes) => decodeValue(bytes, 0, bytes.length, { lend }))
  }
  const buffer = source.lend(input, 0, size) ?? source.read(input, copyOf)
  return kind === ARRAY_BUFFER ? buffer : viewOver(buffer, kind)
}

function withCutsFilled(bytes: Buffer, cuts: ListLayout['cuts'], source: InputSource): Buffer {
  if (cuts.length === 0) return bytes
  const parts: Uint8Array[] = []
  let done = 0
  for (const [input, offset] of cuts) {
    parts.push(bytes.subarray(done, offset), new Uint8Array(source.read(input, copyOf)))
    done = offset
  }
  return Buffer.concat([...parts, bytes.subarray(done)])
}

/** `bytes` holds the lists one after another. */
export function readArguments(bytes: Buffer, layout: Layout, source: InputSource): unknown[] {
  let start = 0
  const [first, second] = layout.map(({ length, attachments, cuts }) => {
    const list = withCutsFilled(bytes.subarray(start, (start += length)), cuts, source)
    const attached = attachments.map((entry) => attachment(source, ...entry))
    return decodeValue(list, 0, list.length, { attachments: attached }) as unknown[]
  })
  return second ? first!.map((arg, index) => (arg === undefined ? second[index] : arg)) : first!
}

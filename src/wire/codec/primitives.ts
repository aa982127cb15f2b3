import type { ByteWriter } from './byte-writer.js'
import * as format from './format.js'
import { tooLarge } from './refusal.js'

const { FLOAT64, INT32, LATIN1, SHORT_STRING, SHORT_STRING_LIMIT, SMALL_INTEGERS, UTF16 } = format

const BEYOND_LATIN1 = /[\u0100-\uffff]/

export function writeNumber(writer: ByteWriter, value: number): void {
  writer.reserve(9)
  const at = writer.length
  if ((value | 0) !== value || (value === 0 && 1 / value < 0)) {
    writer.bytes[at] = FLOAT64
    writer.view.setFloat64(at + 1, value, true)
    writer.length = at + 9
  } else if (value >= 0 && value < SMALL_INTEGERS) {
    writer.bytes[at] = value
    writer.length = at + 1
  } else {
    writer.bytes[at] = INT32
    writer.view.setInt32(at + 1, value, true)
    writer.length = at + 5
  }
}

/** Writes a string, unless that would take the writer's size past `end`. */
export function writeString(writer: ByteWriter, value: string, end: number): void {
  const { length } = value
  if (length < SHORT_STRING_LIMIT) {
    // A loop beats the call into Node for a short string.
    writer.reserve(length + 1)
    const { bytes } = writer
    let at = writer.length
    let bits = 0
    bytes[at++] = SHORT_STRING + length
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index)
      bits |= code
      bytes[at++] = code
    }
    if (bits <= 0xff) {
      writer.length = at
      return
    }
  }
  const wide = BEYOND_LATIN1.test(value)
  const size = wide ? length * 2 : length
  if (writer.size + size > end) throw tooLarge()
  writer.u8(wide ? UTF16 : LATIN1)
  writer.varint(size)
  writer.reserve(size)
  writer.length += writer.bytes.write(value, writer.length, size, wide ? 'utf16le' : 'latin1')
}

import {
  ByteWriter,
  decodeError,
  decodeValue,
  encodeError,
  encodeValue,
} from '../../dist/wire/index.js'

export function encoded(value, rootName) {
  const writer = new ByteWriter()
  encodeValue(writer, value, rootName)
  return writer.take()
}

export const roundTrip = (value) => decodeValue(encoded(value))

export function rethrown(thrown) {
  const writer = new ByteWriter()
  encodeError(writer, thrown)
  return decodeError(writer.bytes, 0, writer.length, 'worker n01')
}

// Values. Many of them, and the caller's own headers, can share one ByteWriter.
export { ByteWriter } from './codec/byte-writer.js'
export { CANONICAL_VERSION, encodeCanonical } from './codec/canonical.js'
export { decodeError, decodeValue } from './codec/decode.js'
export type { DecodeOptions } from './codec/decoder.js'
export { encodeArguments, encodeError, encodeValue } from './codec/encode.js'
export type { Attachments } from './codec/encoder.js'
export { FORMAT_VERSION } from './codec/format.js'
export { valueLimits } from './codec/limits.js'

// How classes take part. The library's own types use names that start with "grain:". A
// GrainError needs registerErrorClasses only if it has methods.
export { registerErrorClasses } from './codec/error-classes.js'
export { REFUSAL } from './codec/refusal.js'
export { registerType, type TypeCodec } from './codec/registry.js'
export { SerializationError, ShippingError } from './errors.js'

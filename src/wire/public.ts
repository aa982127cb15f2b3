export { registerType, type TypeCodec } from './codec/registry.js'
export { SerializationError, ShippingError } from './errors.js'

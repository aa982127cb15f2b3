export { registerType, type TypeCodec } from './codec/registry.js'
export { SerializationError, ShippingError } from './errors.js'
export { isMain } from './shipping/loading.js'
export { remote, type Remote, type RemoteOptions } from './shipping/remote.js'

// Values. Many of them, and the caller's own headers, can share one ByteWriter.
export { ByteWriter } from './codec/byte-writer.js'
export { encodeCanonical } from './codec/canonical.js'
export { decodeError, decodeValue } from './codec/decode.js'
export { encodeArguments, encodeError, encodeValue } from './codec/encode.js'

// How classes take part. The library's own types use names that start with "grain:". A
// GrainError needs registerErrorClasses only if it has methods.
export { registerErrorClasses } from './codec/error-classes.js'
export { REFUSAL } from './codec/refusal.js'
export { registerType, useTypesOf } from './codec/registry.js'
export { SerializationError, ShippingError } from './errors.js'

// Functions, on the sending side: define at once, and refer when one must travel.
export { attachDefinition, defineFunction, definitionOf } from './shipping/definition.js'
export { exportedDefinition } from './shipping/exported.js'
export { isMain, parkIfLoading } from './shipping/loading.js'
export {
  type Callable,
  type Definition,
  definitionsIn,
  definitionsNamed,
  moduleUrl,
} from './shipping/modules.js'
export {
  expectSendable,
  type FunctionReference,
  type ModuleReference,
} from './shipping/reference.js'
export { References } from './shipping/references.js'
export { remote, type Remote, type RemoteOptions } from './shipping/remote.js'

// Functions, on the receiving side: spawn as the launch says, adopt it, then load.
export { keepStdinEmpty } from './empty-stdin.js'
export { type Adoption, adoptionOf, adoptLaunch, describeLaunch, type Launch } from './launch.js'
export { type LoadedModule, loadFunction, loadModule } from './shipping/load.js'
export { SLOW_LOAD_FIX, slowLoadMs } from './shipping/slow-load.js'

// The user's code. A sender answers `fetchSnapshot(id)` with `snapshotById(id).blob()`.
export { asWritten } from './code/excerpt.js'
export type { FetchSnapshot } from './code/same-code.js'
export { type Snapshot, snapshotById, takeSnapshot } from './code/snapshot.js'

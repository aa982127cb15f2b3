export {
  type CancelScopeOptions,
  type CancelScopeResult,
  checkpoint,
  currentSignal,
  failAfter,
  failAt,
  moveOnAfter,
  moveOnAt,
  rethrowIfCancelled,
  withCancelScope,
} from './cancel-scope.js'
export type { Duration } from './duration.js'
export {
  BrokenResourceError,
  Cancelled,
  ClosedResourceError,
  EndOfChannel,
  TooSlowError,
  WouldBlock,
} from './errors.js'
export { Event } from './event.js'
export { bindScope } from './frame.js'
export { type Nursery, type NurseryOptions, openNursery } from './nursery.js'
export { Interrupted, type OrderlyStopOptions, withOrderlyStop } from './orderly-stop.js'
export type { CancelScope } from './scope.js'
export { currentTime, sleep, sleepForever, sleepUntil, withClock } from './time.js'
export type { Clock } from './timeline.js'

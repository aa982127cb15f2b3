export { type Broadcast, Lagged, openBroadcast } from './broadcast.js'
export { bindScope } from './captured-context.js'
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
export { type ChannelLink, type LinkedChannel, openChannelFrom } from './channel-from.js'
export { Condition } from './condition.js'
export { gatherContexts, type OpenedValues, type Opener, sharedContext } from './contexts.js'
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
export { CapacityLimiter, Lock, Semaphore } from './locks.js'
export {
  type ChannelStatistics,
  type MemoryReceiver,
  type MemorySender,
  openMemoryChannel,
} from './memory-channel.js'
export { type Nursery, type NurseryOptions, openNursery } from './nursery.js'
export { openProcess, type OpenProcessOptions, type RunningProcess } from './open-process.js'
export { Interrupted, type OrderlyStopOptions, withOrderlyStop } from './orderly-stop.js'
export type { Receiver } from './receiving.js'
export {
  ProcessError,
  type ProcessResult,
  runProcess,
  type RunProcessOptions,
} from './run-process.js'
export type { CancelScope } from './scope.js'
export { type Producer, streamFrom } from './stream-from.js'
export { taskTree } from './task-tree.js'
export { currentTime, sleep, sleepForever, sleepUntil, withClock } from './time.js'
export type { Clock } from './timeline.js'

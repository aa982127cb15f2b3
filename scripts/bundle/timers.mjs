// The globals that the build replaces in every module. src/native/timers.ts says why.
export {
  clearImmediate,
  clearInterval,
  clearTimeout,
  nextTick as 'process.nextTick',
  queueMicrotask,
  setImmediate,
  setInterval,
  setTimeout,
} from '../../src/native/timers.ts'

// What higher layers may use. Only these two modules load unless debugging is on.
export {
  abandonTerminal,
  attach,
  breakpoint,
  type DebugSetup,
  debugSetup,
  examineCrash,
  startDebugging,
} from './attachment.js'
export { GraceTimer, isAnyonePaused } from './grace.js'

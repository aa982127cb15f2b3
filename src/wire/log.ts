export { Log, type LogLevel } from '../tasks/index.js'

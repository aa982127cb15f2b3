export { breakpoint } from './attachment.js'

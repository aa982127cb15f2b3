/** Jest runs this library in a context of its own, to which Node's objects are foreign. */
export function isUnderJest(): boolean {
  return process.env.JEST_WORKER_ID !== undefined && !(require('node:fs') instanceof Object)
}

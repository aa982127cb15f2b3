import { ShippingError } from '../errors.js'

/** Finding a function again elsewhere rests on V8's stack frames and on Node's loaders. */
export function expectNode(): void {
  const other = process.versions.bun ? 'Bun' : process.versions.deno && 'Deno'
  if (!other) return
  throw new ShippingError(
    `Jobs, actors and threads need Node 20.19 or later, so run this program with node, not ${other}.`,
  )
}

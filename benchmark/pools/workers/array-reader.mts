import type { OnReadOpts } from 'node:net'
import { ARRAY_MEBIBYTES } from '../../programs/workloads.mjs'

/** Has the kernel write straight into one array, again and again, with no copy or allocation. */
export function readArrays(onArray: (array: Float64Array) => void): OnReadOpts {
  const bytes = new Uint8Array(ARRAY_MEBIBYTES << 20)
  let filled = 0
  return {
    buffer: () => bytes.subarray(filled),
    callback: (count) => {
      filled = (filled + count) % bytes.length
      if (filled === 0) onArray(new Float64Array(bytes.buffer))
      return true
    },
  }
}

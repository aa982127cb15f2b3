// What a job that has a runner to itself may set for the whole process.
import { addon } from '../../native/addon.js'
import type { Seat } from './execution.js'

const inherited = process.env.OMP_NUM_THREADS
let threads = inherited
/** The cores from before the first pin, while the process is pinned. */
let unpinned: number[] | undefined

/** Makes the process, and whatever it starts by any means, keep to the seat's allocation. */
export function takeSeat(seat: Seat, pin: boolean): void {
  const wanted = seat.environment.OMP_NUM_THREADS ?? inherited
  if (wanted !== threads) {
    if (wanted === undefined) delete process.env.OMP_NUM_THREADS
    else process.env.OMP_NUM_THREADS = wanted
    threads = wanted
  }
  if (!pin && unpinned === undefined) return
  const granted = unpinned ?? addon().grantedCores()
  if (pin && !seat.res.cores.every((core) => granted.includes(core))) {
    throw new RangeError(
      `Cannot pin a job to ${seat.res.toString()}: worker ${seat.worker} may use only cores ` +
        `${granted.join(', ')}. Offer no others, or do without pin.`,
    )
  }
  addon().pinToCores(pin ? [...seat.res.cores] : granted)
  unpinned = pin ? granted : undefined
}

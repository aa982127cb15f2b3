import {
  type Cancelled,
  currentCancellation,
  currentFrame,
  Parked,
  rejectFairly,
  resolveFairly,
} from '../../tasks/index.js'
import type { Cell, Listener } from './cell.js'

class Wait extends Parked<unknown> implements Listener {
  constructor(private readonly cell: Cell) {
    super()
  }

  override describe(): string {
    return this.cell.describe() ?? 'a delayed value'
  }

  onSettled({ failure, value }: Cell): void {
    if (failure === undefined) return this.resolve(value)
    // A cancel may have ended the wait while the cell was telling other listeners.
    if (this.joinedTo !== undefined) failure.see()
    this.reject(failure.error)
  }

  override onAbort(cancelled: Cancelled): void {
    this.cell.unlisten(this)
    this.reject(cancelled)
  }
}

/** The cell's value. It is a checkpoint, and cancelling it ends only the wait. */
export function waitFor(cell: Cell): Promise<unknown> {
  const frame = currentFrame()
  const cancelled = currentCancellation(frame)
  if (cancelled !== undefined) return rejectFairly(cancelled)
  if (!cell.isPending && cell.failure === undefined) return resolveFairly(cell.value)
  const wait = new Wait(cell)
  wait.wait(frame)
  cell.listen(wait)
  return wait.promise
}

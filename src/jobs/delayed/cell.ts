import { Fifo, type Scope, ScopeMember } from '../../tasks/index.js'
import { Failure } from './failure.js'

export interface Listener {
  /** Must not throw. */
  onSettled(cell: Cell): void
}

const PENDING = 0
const FULFILLED = 1
const FAILED = 2

// Settling and demanding go through queues, since chains are longer than any stack.
const toAnnounce = new Fifo<Cell>()
const toDemand = new Fifo<Cell>()
let draining = false

function drain(): void {
  if (draining) return
  draining = true
  try {
    while (toAnnounce.size > 0 || toDemand.size > 0) {
      if (toAnnounce.size > 0) toAnnounce.shift().announce()
      else toDemand.shift().begin()
    }
  } finally {
    draining = false
  }
}

/**
 * The state behind a `Delayed`: a value that settles once. Only a leaf joins a scope, but being
 * its own list node saves an object for each of millions.
 */
export class Cell extends ScopeMember {
  private state = PENDING
  private outcome: unknown = undefined
  private listeners: Listener | Listener[] | undefined = undefined

  static of(value: unknown): Cell {
    const cell = new Cell()
    cell.state = FULFILLED
    cell.outcome = value
    return cell
  }

  get isPending(): boolean {
    return this.state === PENDING
  }

  get value(): unknown {
    return this.outcome
  }

  get failure(): Failure | undefined {
    return this.state === FAILED ? (this.outcome as Failure) : undefined
  }

  /** Whether it does nothing until somebody listens. */
  protected get isDormant(): boolean {
    return false
  }

  /** Tells `listener` once it has settled, before this returns if it already has. */
  listen(listener: Listener): void {
    if (this.state !== PENDING) return listener.onSettled(this)
    if (this.listeners === undefined) this.listeners = listener
    else if (Array.isArray(this.listeners)) this.listeners.push(listener)
    else this.listeners = [this.listeners, listener]
    if (this.isDormant) {
      toDemand.push(this)
      drain()
    }
  }

  unlisten(listener: Listener): void {
    if (this.listeners === listener) this.listeners = undefined
    if (!Array.isArray(this.listeners)) return
    const at = this.listeners.lastIndexOf(listener)
    if (at >= 0) this.listeners.splice(at, 1)
  }

  fulfil(value: unknown): void {
    this.settle(FULFILLED, value)
  }

  fail(failure: Failure): void {
    this.settle(FAILED, failure)
  }

  /** Stops the job, or gives the cells that stand for the jobs to stop. */
  stop(): readonly Cell[] | void {}

  /** A dormant cell's first listener has come. It may be called more than once. */
  begin(): void {}

  announce(): void {
    const { listeners } = this
    this.listeners = undefined
    if (Array.isArray(listeners)) for (const listener of listeners) listener.onSettled(this)
    else listeners?.onSettled(this)
  }

  override onCancel(_cause: Scope): void {}

  private settle(state: number, outcome: unknown): void {
    if (this.state !== PENDING) return
    this.state = state
    this.outcome = outcome
    if (this.listeners === undefined) return
    toAnnounce.push(this)
    drain()
  }
}

/** Cancels every unfinished job that `cell` is composed of. */
export function cancelCell(cell: Cell): void {
  const cells = new Set([cell])
  for (const next of cells) for (const part of next.stop() ?? []) cells.add(part)
}

/** A cell that follows a promise. */
export function cellOfPromise(promise: PromiseLike<unknown>): Cell {
  const cell = new Cell()
  Promise.resolve(promise).then(
    (value) => cell.fulfil(value),
    (error: unknown) => cell.fail(new Failure(error)),
  )
  return cell
}

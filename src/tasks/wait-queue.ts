import type { Cancelled } from './errors.js'
import type { Frame } from './frame.js'
import { Parked } from './waiter.js'

/** A task's place in a `WaitQueue`, with whatever it brought along. */
export class Ticket<T, Load> extends Parked<T> {
  ahead: Ticket<T, Load> | undefined = undefined
  behind: Ticket<T, Load> | undefined = undefined

  constructor(
    private readonly queue: WaitQueue<T, Load>,
    readonly load: Load,
  ) {
    super()
  }

  override describe(): string {
    return this.queue.label
  }

  override onAbort(cancelled: Cancelled): void {
    this.queue.remove(this)
    this.reject(cancelled)
  }
}

/**
 * Tasks that wait their turn, first come first served. A cancelled task is out of the queue
 * before `cancel()` returns, so whatever is handed to a ticket does reach its task.
 */
export class WaitQueue<T = void, Load = void> {
  size = 0
  first: Ticket<T, Load> | undefined
  private last: Ticket<T, Load> | undefined

  /** `label` is what `taskTree()` shows for those who wait here. */
  constructor(readonly label: string) {}

  /** Waits at the back of the queue. */
  wait(load: Load, frame?: Frame): Promise<T> {
    const ticket = new Ticket(this, load)
    ticket.ahead = this.last
    if (this.last === undefined) this.first = ticket
    else this.last.behind = ticket
    this.last = ticket
    this.size++
    ticket.wait(frame)
    return ticket.promise
  }

  /** Takes out the ticket that has waited longest. The caller resolves or rejects it at once. */
  shift(): Ticket<T, Load> | undefined {
    const ticket = this.first
    if (ticket !== undefined) this.remove(ticket)
    return ticket
  }

  remove(ticket: Ticket<T, Load>): void {
    const { ahead, behind } = ticket
    if (ahead === undefined) this.first = behind
    else ahead.behind = behind
    if (behind === undefined) this.last = ahead
    else behind.ahead = ahead
    ticket.ahead = ticket.behind = undefined
    this.size--
  }

  resolveAll(value: T): void {
    while (this.size > 0) this.shift()!.resolve(value)
  }

  /** Fails every ticket, or those whose load `matches`, each with an error of its own. */
  rejectAll(makeError: () => unknown, matches?: (load: Load) => boolean): void {
    for (let ticket = this.first; ticket !== undefined;) {
      const { behind } = ticket
      if (matches === undefined || matches(ticket.load)) {
        this.remove(ticket)
        ticket.reject(makeError())
      }
      ticket = behind
    }
  }
}

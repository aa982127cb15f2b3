import { JobCancelled } from '../errors.js'

/**
 * An error on its way to whoever awaits it. Everything that fails because of it shares this one
 * object, so it counts as seen when any of them is awaited, and is reported by `run` otherwise.
 */
export class Failure {
  private seen = false
  private ledger: Set<Failure> | undefined = undefined
  private followers: Failure[] | undefined = undefined

  constructor(readonly error: unknown) {}

  /** Stays in `ledger` until it is seen. A cancellation is nobody's loss, and is not kept. */
  keepIn(ledger: Set<Failure>): boolean {
    if (this.seen || this.ledger || this.error instanceof JobCancelled) return false
    this.ledger = ledger.add(this)
    return true
  }

  see(): void {
    const open: Failure[] = [this]
    for (let failure = open.pop(); failure; failure = open.pop()) {
      failure.seen = true
      failure.ledger?.delete(failure)
      for (const follower of failure.followers ?? []) open.push(follower)
      failure.ledger = failure.followers = undefined
    }
  }

  /** `other` lost the race to be reported, and counts as seen when this one is. */
  cover(other: Failure): void {
    // A cancellation must not hide a real error.
    if (other === this || this.error instanceof JobCancelled) return
    if (this.seen) other.see()
    else (this.followers ??= []).push(other)
  }
}

/** The failure of a cancelled job. A million may be cancelled at once, so it has no stack. */
export function cancellation(name: string): Failure {
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 0
  const error = new JobCancelled(`The job ${name} was cancelled`)
  Error.stackTraceLimit = limit
  return new Failure(error)
}

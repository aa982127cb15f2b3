import type { Packet } from '../../native/actor-hub.js'
import { currentCancellation, currentFrame, WaitQueue } from '../../tasks/index.js'
import type { Payloads } from '../codec.js'
import { StreamOverrun } from '../errors.js'
import type { Link } from '../link/link.js'
import { Pacer } from './pacer.js'

const SMALLEST_PIECE = 512

/** The sending half of a stream. Rust says how far it may go, so a value costs no call there. */
export class Outlet {
  readonly #waiting = new WaitQueue<void, unknown>("room in a stream's window")
  readonly #pacer = new Pacer()
  #sent = 0
  #sentBytes = 0
  #limit = 0
  #byteLimit = 0
  /** How many values leave together: few enough that the reader gets busy before the room is gone. */
  #piece = SMALLEST_PIECE
  #flushAt = SMALLEST_PIECE
  #strict = false
  #peerOpen = false
  #refusal: (() => unknown) | undefined

  constructor(
    private readonly link: Link,
    private readonly id: number,
    private readonly payloads: Payloads,
  ) {}

  /** Throws or sends at once where it can, and gives a promise only if the task has to wait. */
  push(value: unknown): Promise<void> | undefined {
    const frame = currentFrame()
    const cancelled = currentCancellation(frame)
    if (cancelled !== undefined) throw cancelled
    if (this.#refusal !== undefined) throw this.#refusal()
    if (this.#waiting.size === 0 && this.#hasRoom()) {
      this.#write(value)
      return this.#pacer.step()
    }
    if (this.#strict) throw this.#overrun()
    return this.#waiting.wait(value, frame)
  }

  onRoom({ bytes, start }: Packet): void {
    this.#limit = bytes.readDoubleLE(start)
    this.#piece = Math.max(this.#piece, (this.#limit - this.#sent) >>> 2)
    this.#byteLimit = bytes.readDoubleLE(start + 8)
    this.#strict = bytes[start + 16] === 1
    this.#peerOpen = bytes[start + 17] === 1
    while (this.#waiting.size > 0 && this.#hasRoom()) {
      const ticket = this.#waiting.shift()!
      try {
        this.#write(ticket.load)
        ticket.resolve()
      } catch (error) {
        ticket.reject(error)
      }
    }
    if (this.#strict) this.#waiting.rejectAll(() => this.#overrun())
  }

  /** Fails every send from now on, and those that wait. */
  refuse(refusal: () => unknown): void {
    this.#refusal = refusal
    this.#waiting.rejectAll(refusal)
  }

  #hasRoom(): boolean {
    return this.#sent < this.#limit && this.#sentBytes < this.#byteLimit
  }

  #write(value: unknown): void {
    this.#sentBytes += this.link.outbox.yield(this.id, this.payloads, value)
    if (++this.#sent >= this.#flushAt) this.#flush()
  }

  #flush(): void {
    this.#flushAt = this.#sent + this.#piece
    this.link.outbox.flush()
  }

  #overrun(): StreamOverrun {
    const { name } = this.link.peer
    return new StreamOverrun(
      this.#peerOpen
        ? `The stream to actor ${name} was overrun: its window is full of unread values. ` +
            'Read faster, widen the window, or leave backpressure on.'
        : `The stream to actor ${name} was overrun: that actor never opened its stream. ` +
            'Call ctx.openStream there, or leave backpressure on.',
    )
  }
}

import { setImmediate } from 'node:timers'
import { Kind, type Packet } from '../../native/actor-hub.js'
import {
  BrokenResourceError,
  checkpoint,
  ClosedResourceError,
  currentCancellation,
  currentFrame,
  EndOfChannel,
  expectCount,
  expectFunction,
  isThenable,
  rejectFairly,
  showValue,
  throwIfCancelled,
  WaitQueue,
} from '../../tasks/index.js'
import type { Payloads } from '../codec.js'
import type { Link } from '../link/link.js'
import { FanOut, Inbox, NOTHING } from './inbox.js'
import { Outlet } from './outlet.js'
import { Pacer } from './pacer.js'
import { sendEach } from './send-each.js'
import type { MessageStream, StreamOptions, Subscription } from './types.js'

const SENT = Promise.resolve()
const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })
const WIDEST_WINDOW = 2 ** 31 - 1
const FAN_OUT_CAPACITY = 2048

/** Who reads, and in which form. */
interface Reading {
  /** A subscriber's place. Undefined for the stream itself. */
  readonly cursor: number | undefined
  readonly iterates: boolean
  left: boolean
}

/** A function of its own, since a closure would cost every read an allocation. */
function settleAfter(turn: Promise<void>, answer: unknown): Promise<unknown> {
  return turn.then(() => answer)
}

/** The options as an `Open` packet's count holds them. */
export function termsOf({ window, backpressure = true }: StreamOptions = {}): number {
  if (window !== undefined) expectCount(window, 1, "A stream's window")
  if (typeof backpressure !== 'boolean') {
    throw new TypeError(`backpressure must be true or false, but got ${showValue(backpressure)}.`)
  }
  return Math.min(window ?? 0, WIDEST_WINDOW) * 2 + (backpressure ? 0 : 1)
}

/** One end of a dialogue's stream. It exists from the first word of either side about it. */
export class Stream<Out = unknown, In = unknown> implements MessageStream<Out, In> {
  readonly outlet: Outlet
  /** Whether a reader has been given the error that ended the dialogue. */
  failureDelivered = false
  readonly #link: Link
  readonly #id: number
  readonly #inbox: Inbox
  readonly #waiting = new WaitQueue<unknown, Reading>('a value from another actor')
  readonly #receiving: Reading = { cursor: undefined, iterates: false, left: false }
  readonly #pacer = new Pacer()
  #fanOut: FanOut | undefined
  #opened = false
  #closed = false
  #ended = false
  #failure: { readonly error: unknown } | undefined
  #endOfChannel: Error | undefined
  #broken: Error | undefined

  constructor(link: Link, id: number, payloads: Payloads) {
    this.#link = link
    this.#id = id
    this.#inbox = new Inbox(id, link.outbox, payloads)
    this.outlet = new Outlet(link, id, payloads)
  }

  send(value: Out): Promise<void> {
    try {
      return this.outlet.push(value) ?? SENT
    } catch (error) {
      return rejectFairly(error)
    }
  }

  sendAll(values: Iterable<Out> | AsyncIterable<Out>): Promise<void> {
    return sendEach(values, (value) => this.outlet.push(value))
  }

  async forEach(visit: (value: In) => unknown): Promise<void> {
    expectFunction(visit, 'forEach')
    const frame = currentFrame()
    const reading: Reading = { cursor: undefined, iterates: true, left: false }
    for (;;) {
      // Subscribers take turns with this reader only where it awaits.
      const mayHurry = this.#fanOut === undefined && currentCancellation(frame) === undefined
      const ready = mayHurry ? this.#poll(reading) : NOTHING
      const step = (ready === NOTHING ? await this.#read(reading) : ready) as IteratorResult<In>
      if (step.done) return
      const visited = visit(step.value)
      if (isThenable(visited)) await visited
      const turn = ready === NOTHING ? undefined : this.#pacer.step()
      if (turn !== undefined) await turn
    }
  }

  receive(): Promise<In> {
    return this.#read(this.#receiving) as Promise<In>
  }

  [Symbol.asyncIterator](): AsyncIterator<In> {
    return this.#iterator({ cursor: undefined, iterates: true, left: false })
  }

  async subscribe<T>(
    body: (subscription: Subscription<In>) => T | PromiseLike<T>,
    { capacity = FAN_OUT_CAPACITY }: { capacity?: number | undefined } = {},
  ): Promise<T> {
    expectFunction(body, 'subscribe')
    expectCount(capacity, 1, "A subscription's capacity")
    const fanOut = (this.#fanOut ??= new FanOut(this.#inbox, capacity))
    const cursor = fanOut.subscribe()
    const receiving = { cursor, iterates: false, left: false }
    const iterating = { cursor, iterates: true, left: false }
    try {
      // Tasks that were started together all subscribe before the first of them reads.
      await checkpoint()
      return await body({
        receive: () => this.#read(receiving) as Promise<In>,
        [Symbol.asyncIterator]: () => this.#iterator(iterating),
      })
    } finally {
      receiving.left = iterating.left = true
      fanOut.unsubscribe(cursor)
      this.#serve()
      if (fanOut.isSpent) this.#fanOut = undefined
    }
  }

  close(): void {
    if (this.shut()) this.#sayStop()
  }

  [Symbol.dispose](): void {
    this.close()
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close()
  }

  open(terms: number): void {
    if (this.#opened) throw new Error('A context has one stream, which was opened already.')
    this.#link.outbox.insist(Kind.Open, this.#id, terms)
    this.#opened = true
  }

  /** Opens this end for the length of `body`. */
  async use<T>(
    body: (stream: MessageStream<Out, In>) => T | PromiseLike<T>,
    options: StreamOptions | undefined,
  ): Promise<T> {
    expectFunction(body, 'openStream')
    throwIfCancelled()
    this.open(termsOf(options))
    try {
      return await body(this)
    } catch (error) {
      // If this error ends the dialogue, the peer should hear of that and not of a clean end.
      if (this.shut()) setImmediate(() => this.#sayStop())
      throw error
    } finally {
      this.close()
    }
  }

  /** Whether `error` only says that the peer had closed this stream. */
  isHangUp(error: unknown): boolean {
    return error !== undefined && (error === this.#broken || error === this.#endOfChannel)
  }

  onPacket(packet: Packet): void {
    if (packet.kind === Kind.Room) this.outlet.onRoom(packet)
    else if (packet.kind === Kind.Stop) this.end()
    else if (!this.#closed) {
      this.#inbox.add(packet)
      this.#serve()
    }
  }

  /** Nothing more will arrive. Readers get `failure` after the values that have. */
  end(failure?: { readonly error: unknown }): void {
    if (this.#closed) return
    this.#ended = true
    this.#failure = failure
    const message = `Actor ${this.#link.peer.name} has closed the stream`
    this.outlet.refuse(() =>
      failure ? failure.error : (this.#broken ??= new BrokenResourceError(message)),
    )
    this.#serve()
  }

  /** Closes this end alone, and gives whether the peer has yet to learn of it. */
  shut(): boolean {
    if (this.#closed) return false
    this.#closed = true
    this.#inbox.clear()
    this.outlet.refuse(() => new ClosedResourceError('This stream has been closed'))
    this.#serve()
    return !this.#ended
  }

  #sayStop(): void {
    this.#link.outbox.post(Kind.Stop, this.#id)
  }

  #iterator(reading: Reading): AsyncIterator<In> {
    return { next: () => this.#read(reading) as Promise<IteratorResult<In>> }
  }

  #read(reading: Reading): Promise<unknown> {
    const frame = currentFrame()
    const cancelled = currentCancellation(frame)
    if (cancelled !== undefined) return rejectFairly(cancelled)
    try {
      const answer = this.#poll(reading)
      if (answer === NOTHING) return this.#waiting.wait(reading, frame)
      const turn = this.#pacer.step()
      return turn === undefined ? Promise.resolve(answer) : settleAfter(turn, answer)
    } catch (error) {
      return rejectFairly(error)
    }
  }

  #poll({ cursor, iterates, left }: Reading): unknown {
    if (this.#closed || left) {
      if (iterates) return DONE
      throw new ClosedResourceError(`This ${left ? 'subscription' : 'stream'} has been closed`)
    }
    if (this.#fanOut?.isSpent) this.#fanOut = undefined
    const value = this.#fanOut === undefined ? this.#inbox.take() : this.#fanOut.take(cursor)
    if (value !== NOTHING) return iterates ? { done: false, value } : value
    if (!this.#ended) return NOTHING
    if (this.#failure !== undefined) {
      this.failureDelivered = true
      throw this.#failure.error
    }
    if (iterates) return DONE
    const message = `Actor ${this.#link.peer.name} has closed the stream`
    throw (this.#endOfChannel ??= new EndOfChannel(message))
  }

  #serve(): void {
    for (let ticket = this.#waiting.first; ticket !== undefined;) {
      const { behind } = ticket
      try {
        const answer = this.#poll(ticket.load)
        if (answer !== NOTHING) {
          this.#waiting.remove(ticket)
          ticket.resolve(answer)
        }
      } catch (error) {
        this.#waiting.remove(ticket)
        ticket.reject(error)
      }
      ticket = behind
    }
  }
}

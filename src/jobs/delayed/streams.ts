// Results as async iterables.
import {
  bindScope,
  checkpoint,
  Fifo,
  shielded,
  showValue,
  throwIfCancelled,
  WaitQueue,
} from '../../tasks/index.js'
import { atLeast, BOOLEAN, checkOptions } from '../options.js'
import { cancelCell, Cell, type Listener } from './cell.js'
import { inputsOf } from './combine.js'
import { unwrap } from './derived.js'
import { Failure } from './failure.js'

/** Options of `fn.map`. */
export interface MapOptions {
  /** How many inputs may have been taken whose results have not. By default 4096. */
  window?: number | undefined
  /** With `false`, results come as they finish. By default they come in the inputs' order. */
  ordered?: boolean | undefined
}

/** Cells whose results one consumer takes. */
export class Results implements Listener {
  /** Those that have not been taken, oldest first. */
  readonly open = new Set<Cell>()
  /** In the order in which they are to be taken. */
  private readonly line = new Fifo<Cell>()
  private readonly consumers = new WaitQueue('the next result')
  private unsettled = 0
  private thrown: Failure | undefined

  /** With `endsOnError`, the first error that is taken observes all the others. */
  constructor(
    private readonly ordered: boolean,
    private readonly endsOnError = true,
  ) {}

  get size(): number {
    return this.open.size
  }

  add(cell: Cell): void {
    this.open.add(cell)
    this.unsettled++
    if (this.ordered) this.line.push(cell)
    cell.listen(this)
  }

  onSettled(cell: Cell): void {
    this.unsettled--
    if (!this.ordered) this.line.push(cell)
    if (cell.failure) this.thrown?.cover(cell.failure)
    this.wake()
  }

  wake(): void {
    this.consumers.resolveAll()
  }

  /** Waits for the next cell to settle, or for `wake`. */
  changed(): Promise<void> {
    return this.consumers.wait()
  }

  get hasNext(): boolean {
    return this.line.size > 0 && !this.line.first.isPending
  }

  /** The next value, or its error. */
  take(): unknown {
    const cell = this.line.shift()
    this.open.delete(cell)
    const { failure } = cell
    if (failure === undefined) return cell.value
    failure.see()
    if (this.endsOnError) {
      this.thrown = failure
      for (const other of this.open) if (other.failure) failure.cover(other.failure)
    }
    throw failure.error
  }

  /** Cancels what is still open, and waits until it has stopped. */
  async abandon(): Promise<void> {
    for (const cell of this.open) cancelCell(cell)
    await shielded(async () => {
      while (this.unsettled > 0) await this.changed()
    })
  }
}

/** The results in the order in which they finish. Leaving early cancels nothing. */
export function asCompleted<T>(items: Iterable<T>): AsyncGenerator<Awaited<T>, void, undefined> {
  const results = new Results(false)
  const inputs = inputsOf(items, 'asCompleted')
  for (const input of inputs) results.add(input instanceof Cell ? input : Cell.of(input))
  return takeAll(results, inputs.length) as AsyncGenerator<Awaited<T>, void, undefined>
}

async function* takeAll(results: Results, count: number): AsyncGenerator<unknown, void, undefined> {
  for (let taken = 0; taken < count; taken++) {
    await checkpoint()
    while (!results.hasNext) await results.changed()
    yield results.take()
  }
}

/** Pulls inputs and calls the function on them, as far as the window allows. */
class Feed {
  exhausted = false
  /** Why the inputs ended, if not by themselves. It is thrown after the results before it. */
  failure: Failure | undefined
  private pulling = false
  private readonly iterator: Iterator<unknown> | AsyncIterator<unknown>
  private readonly isAsync: boolean

  constructor(
    inputs: Iterable<unknown> | AsyncIterable<unknown>,
    private readonly call: (input: unknown) => unknown,
    private readonly results: Results,
    private readonly window: number,
  ) {
    this.isAsync = Symbol.asyncIterator in Object(inputs)
    this.iterator = this.isAsync
      ? (inputs as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (inputs as Iterable<unknown>)[Symbol.iterator]()
  }

  fill(): void {
    while (!this.exhausted && !this.pulling && this.results.size < this.window) {
      if (this.isAsync) return void this.pull()
      try {
        this.accept((this.iterator as Iterator<unknown>).next())
      } catch (error) {
        this.fail(error)
      }
    }
  }

  async close(): Promise<void> {
    this.exhausted = true
    const closing = this.iterator.return?.()
    // A source that is stuck in `next` would never answer.
    if (this.pulling) Promise.resolve(closing).catch(() => {})
    else await closing
  }

  private async pull(): Promise<void> {
    this.pulling = true
    try {
      const step = await this.iterator.next()
      if (!this.exhausted) this.accept(step)
    } catch (error) {
      this.fail(error)
    }
    this.pulling = false
    this.fill()
  }

  private accept(step: IteratorResult<unknown>): void {
    if (!step.done) return this.results.add(unwrap(this.call(step.value)) as Cell)
    this.exhausted = true
    this.results.wake()
  }

  private fail(error: unknown): void {
    this.exhausted = true
    this.failure = new Failure(error)
    this.results.wake()
  }
}

/** `fn.map`. The jobs belong to the scope in which this is called. */
export function mapLazily(
  call: (input: unknown) => unknown,
  inputs: Iterable<unknown> | AsyncIterable<unknown>,
  options: MapOptions,
): AsyncGenerator<unknown, void, undefined> {
  checkOptions(options, { window: atLeast(1), ordered: BOOLEAN }, 'map')
  if (!(Symbol.iterator in Object(inputs) || Symbol.asyncIterator in Object(inputs))) {
    throw new TypeError(`map needs an iterable or an async iterable, but got ${showValue(inputs)}.`)
  }
  const fill = bindScope((feed: Feed) => feed.fill())
  async function* mapped(): AsyncGenerator<unknown, void, undefined> {
    const results = new Results(options.ordered ?? true)
    const feed = new Feed(inputs, call, results, options.window ?? 4096)
    try {
      for (;;) {
        throwIfCancelled()
        fill(feed)
        if (results.hasNext) {
          await checkpoint()
          yield results.take()
        } else if (results.size > 0 || !feed.exhausted) await results.changed()
        else if (feed.failure) throw feed.failure.error
        else return
      }
    } finally {
      feed.exhausted = true
      await results.abandon().finally(() => feed.close())
    }
  }
  return mapped()
}

import { setTimeout } from 'node:timers'
import { isAnyonePaused } from '../../debugger/index.js'
import { type JobData, Outcome } from '../../native/protocol.js'
import {
  type ClientHandlers,
  type Payload,
  SchedulerClient,
} from '../../native/scheduler-client.js'
import {
  ByteWriter,
  type Definition,
  encodeValue,
  expectSendable,
  References,
} from '../../wire/index.js'
import { DataJob, type KeptResultSlot } from '../data/data-job.js'
import { ArgumentEncoder, EncodedArguments } from '../data/encoded-arguments.js'
import { Recogniser } from '../data/recognition.js'
import { LARGE_VALUE } from '../data/stored-value.js'
import { ValueTable } from '../data/value-table.js'
import type { Plan } from '../delayed/plan.js'
import type { Recorder } from '../record/recorder.js'
import { ResidentBoard } from '../resident/board.js'
import { finishPayload } from './arguments.js'
import { Callers, OUTSIDE_ANY_CALL } from './callers.js'
import { JobTable } from './job-table.js'
import { Parking } from './parking.js'
import type { Follows, Route, Submitted } from './route.js'
import { RunnerLoads } from './runner-loads.js'

/** A long burst is sent in parts of this size, so that workers start while it is being made. */
const BATCH_BYTES = 24 * 1024

const NOTHING: Payload = { bytes: Buffer.alloc(0), start: 0, end: 0 }

/** In place of a function's number. The only argument of such a job is its whole payload. */
const COMMAND = -1

const RETRY_HELD_CANCELS = 50
const REMARKS_KEPT = 1000

/** How many of a mission's leaves have ended in each way. A retry counts as another leaf. */
export interface Tally {
  done: number
  failed: number
  cancelled: number
}

/** Sees each result before its job does, and may cut a stamp off the payload. It must not throw. */
export interface Tracer {
  record(id: number, name: string, outcome: Outcome, payload: Payload, worker: number): void
}

/** The plans and functions that have been sent to the scheduler. */
interface Routes {
  readonly byPlan: WeakMap<Plan, Route>
  readonly functions: Map<Definition, number>
}

const newRoutes = (): Routes => ({ byPlan: new WeakMap(), functions: new Map() })

/** A mission's leaves on their way to the scheduler and back, in batches. */
export class Dispatcher {
  readonly client: SchedulerClient
  readonly tally: Tally = { done: 0, failed: 0, cancelled: 0 }
  /** The functions that have been sent, by their number. */
  readonly definitions: Definition[] = []
  readonly callers = new Callers()
  readonly values: ValueTable
  /** Whether all its workers are in this process's care, so that no argument crosses a network. */
  isLocal = false
  private readonly recogniser: Recogniser
  private encoder: ArgumentEncoder | undefined = undefined
  private readonly dataJobs = new Map<number, DataJob>()
  private readonly parking = new Parking()
  private jobs = new JobTable<Submitted>()
  private readonly plain = newRoutes()
  private readonly reporting = newRoutes()
  private readonly shapes = new Map<string, number>()
  readonly workerNames = new Map<number, string>()
  references = new References()
  tracer: Tracer | undefined = undefined
  recorder: Recorder | undefined = undefined
  /** Hears of each attempt that failed. It must not throw. */
  onFailure: (name: string, worker: string | undefined, error: unknown) => void = () => {}
  private batch = new ByteWriter(true)
  private cancels: number[] = []
  private lastId = 0
  private lastDelivered = 0
  private readonly remarks = new Set<string>()
  /** Sends the first function's reference. It is made after the first job, while a runner starts. */
  private owed: (() => void) | undefined = undefined
  private flushDue = false
  private cancelRetry: NodeJS.Timeout | undefined
  private abandoned: { error: unknown } | undefined

  constructor(handlers: Omit<ClientHandlers, 'result' | 'worker' | 'ask'>, resumable: boolean) {
    const residents = new ResidentBoard()
    const loads = new RunnerLoads(this.workerNames, () => this.jobs.size > 0)
    const own: ClientHandlers = {
      result: (id, outcome, payload, worker) => {
        const length = payload.end - payload.start
        this.deliver(id, outcome, payload, worker)
        if (length < LARGE_VALUE) return
        // The scheduler must first hear of what the result has set off.
        this.flush()
        this.client.send({ read: length })
      },
      arguments: (id, bytes) =>
        this.jobs.get(id)?.onArguments?.({ bytes, start: 0, end: bytes.length }),
      losses: (id, count) => this.jobs.get(id)?.onLosses?.(count),
      remark: (id, text) => this.remark(id, text, handlers),
      fetched: (id, bytes) => this.values.answer(id, bytes),
      closed: () => this.onClosed(),
      worker: (id, name) => this.workerNames.set(id, name),
      ask: (worker, key) => {
        const answer = loads.hear(worker, key)
        if (answer) this.client.native.answer(worker, key, answer)
      },
      called: (caller, token, call) => {
        const body = residents.answer(this.client, caller, call)
        if (body === undefined) handlers.called?.(caller, token, call)
        else this.client.send({ reply: { caller, token, body } })
      },
    }
    // Results must not arrive in the scope, or with the stores, of whoever opened the mission.
    this.client = OUTSIDE_ANY_CALL.run(
      () => new SchedulerClient({ ...handlers, ...own }, resumable),
    )
    this.values = new ValueTable(this.client)
    this.recogniser = new Recogniser(this.values)
  }

  get unfinished(): number {
    return this.jobs.size
  }

  /**
   * A function whose results end in a load report has a second number, so other jobs pay nothing.
   *
   * @throws ShippingError if the plan's function cannot be sent.
   */
  route(plan: Plan, report?: 'with load report'): Route {
    const routes = report ? this.reporting : this.plain
    let route = routes.byPlan.get(plan)
    if (route === undefined) {
      plan.expectComplete()
      const fn = plan.shape!.command ? COMMAND : this.numberFunction(plan.definition, routes)
      const first = this.numberShape(plan)
      const shapeOf = (job: Submitted | undefined): number =>
        job === undefined || job.plan === plan ? first : this.numberShape(job.plan)
      route = {
        submit: (job, args, retries, follows, kept) =>
          this.submit(job, shapeOf(job), fn, args, retries, follows, kept),
        announceRetry: () =>
          this.client.send({ retry: { job: this.lastId + 1, failed: this.lastDelivered } }),
        cancel: (id) => {
          // Its end may cancel the job that makes its input, and so on down a long chain.
          if (this.dataJobs.get(id)?.cancel())
            return process.nextTick(() => this.deliver(id, Outcome.cancelled, NOTHING, 0))
          this.cancels.push(id, shapeOf(this.jobs.get(id)))
          this.flushSoon()
        },
        park: (id, isParked) => {
          this.parking.set(id, shapeOf(this.jobs.get(id)), isParked)
          this.flushSoon()
        },
      }
      routes.byPlan.set(plan, route)
    }
    return route
  }

  /** Arguments as they are now, for a job that is sent later. The caller must release them. */
  encode(args: readonly unknown[]): EncodedArguments {
    if (this.abandoned) throw this.abandoned.error
    return ArgumentEncoder.encode(args, this.recogniser)
  }

  /** Whether the values of the function with this number must end in a load report. */
  reportsLoads(number: number): boolean {
    return this.reporting.functions.get(this.definitions[number]!) === number
  }

  cancelAll(): void {
    for (const job of this.jobs.values()) job.stop()
  }

  /** Fails every job, and every later one, with `error`. */
  abandon(error: unknown): void {
    this.abandoned ??= { error }
    this.client.close()
    const jobs = this.jobs.values()
    this.jobs = new JobTable()
    this.dataJobs.clear()
    for (const job of jobs) job.onAbandoned(error)
  }

  /** Sends what has been submitted and cancelled so far. */
  readonly flush = (): void => {
    this.flushDue = false
    if (this.batch.length > 0) this.sendBatch()
    if (this.owed) this.sendOwed(this.owed)
    if (this.cancels.length > 0) this.sendCancels()
    this.parking.sendTo(this.client)
  }

  /** `data` is that of the batch's last job. */
  private sendBatch(data?: JobData): void {
    this.client.native.submit(this.batch.written(), this.batch.gaps, data && JSON.stringify(data))
    this.batch.reset()
  }

  /** Only the jobs that make lost values again can outlast their mission. */
  private onClosed(): void {
    this.values.close()
    if (!this.abandoned && this.jobs.size > 0) this.abandon(new Error('The mission has ended.'))
  }

  /** A cancel starts the worker's grace period, which would kill a job at the debugger's prompt. */
  private sendCancels(): void {
    if (this.abandoned === undefined && isAnyonePaused()) {
      this.cancelRetry ??= setTimeout(this.flush, RETRY_HELD_CANCELS).unref()
      return void this.cancelRetry.refresh()
    }
    if (this.jobs.size > 0) this.client.native.cancel(Float64Array.from(this.cancels))
    this.cancels = []
  }

  private submit(
    job: Submitted,
    shape: number,
    fn: number,
    args: readonly unknown[] | EncodedArguments,
    retries: number,
    follows: Follows,
    kept: KeptResultSlot | undefined,
  ): number {
    if (this.abandoned) throw this.abandoned.error
    const { batch } = this
    if (batch.encoding)
      throw new Error('A job cannot be called while the arguments of another are being read.')
    const id = ++this.lastId
    const { length: start, size: before } = batch
    this.beginJob(id, shape)
    let encoded: EncodedArguments | undefined
    try {
      // A large argument that comes only once reaches a local runner fastest within its job.
      this.encoder ??= new ArgumentEncoder(batch, this.recogniser, this.isLocal)
      if (fn === COMMAND) batch.append((args as [Buffer])[0])
      else encoded = args instanceof EncodedArguments ? args : this.encoder.write(args)
    } catch (error) {
      batch.truncate(start)
      throw error
    }
    job.bytes = encoded ? encoded.size : batch.size - before
    const goesAhead = follows !== 'no' && (follows === 'yes' || job.bytes >= LARGE_VALUE)
    this.jobs.add(id, job)
    this.callers.add(id, job.plan)
    if (this.jobs.size === 1) this.client.hold()
    if (encoded && (kept || encoded.inputs.length > 0)) {
      batch.truncate(start)
      const data = new DataJob(this.values, encoded, goesAhead, kept)
      this.sendWithData(id, shape, fn, retries, data)
      if (encoded !== args) encoded.release()
      return id
    }
    if (fn !== COMMAND) finishPayload(batch, encoded, fn, retries, false)
    this.endJob(start, before)
    if (goesAhead) this.sendBatch({ inputs: [], follows: true })
    else if (batch.size >= BATCH_BYTES || this.owed) this.flush()
    else this.flushSoon()
    return id
  }

  private sendWithData(id: number, shape: number, fn: number, retries: number, job: DataJob): void {
    this.dataJobs.set(id, job)
    job.start((description) => {
      const { length: start, size: before } = this.batch
      this.beginJob(id, shape)
      finishPayload(this.batch, job.args, fn, retries, description.keep !== undefined)
      this.endJob(start, before)
      this.sendBatch(description)
    })
  }

  private beginJob(id: number, shape: number): void {
    this.batch.f64(id)
    this.batch.u32(shape)
    this.batch.u32(0)
  }

  /** Fills in the length of the job that began where the batch had this length and size. */
  private endJob(start: number, before: number): void {
    this.batch.patchU32(start + 12, this.batch.size - before - 16)
  }

  /** A tick comes after the promises that are ready, and before any timer. */
  private flushSoon(): void {
    if (this.flushDue) return
    this.flushDue = true
    process.nextTick(this.flush)
  }

  private deliver(id: number, outcome: Outcome, payload: Payload, worker: number): void {
    const data = this.dataJobs.size > 0 ? this.dataJobs.get(id) : undefined
    if (data && outcome === Outcome.missing) return this.onMissing(id, data, payload)
    const job = this.take(id)
    if (job === undefined) return
    this.lastDelivered = id
    job.bytes = payload.end - payload.start
    if (outcome === Outcome.value) this.tally.done++
    else if (outcome === Outcome.cancelled) this.tally.cancelled++
    else this.tally.failed++
    this.tracer?.record(id, job.plan.name, outcome, payload, worker)
    this.recorder?.arrived(job, id, worker)
    job.onResult(
      outcome,
      payload,
      outcome === Outcome.value ? undefined : this.workerNames.get(worker),
      data?.keepId,
    )
    data?.end(outcome === Outcome.value)
  }

  private take(id: number): Submitted | undefined {
    const job = this.jobs.take(id)
    if (job === undefined) return undefined
    this.callers.delete(id)
    if (this.dataJobs.size > 0) this.dataJobs.delete(id)
    if (this.jobs.size > 0) return job
    this.client.release()
    this.recogniser.onNoJobs()
    return job
  }

  private onMissing(id: number, data: DataJob, { bytes, start, end }: Payload): void {
    if (data.isCancelled) return this.deliver(id, Outcome.cancelled, NOTHING, 0)
    const missing = bytes.toString('utf8', start, end)
    data.sendAgain(missing, this.jobs.get(id)!.plan.name).catch((error: unknown) => {
      const job = this.take(id)
      if (job === undefined) return
      this.tally.failed++
      job.onAbandoned(error)
      data.end(false)
    })
  }

  /** What befalls all of a worker's jobs at once is said once for each function. */
  private remark(id: number, text: string, handlers: ClientHandlers): void {
    const job = this.jobs.get(id)
    const notice = job && `the job ${job.plan.name}, with ${job.plan.resource.toString()}, ${text}.`
    if (notice === undefined || this.remarks.has(notice)) return
    if (this.remarks.size === REMARKS_KEPT) this.remarks.clear()
    this.remarks.add(notice)
    handlers.notice?.(notice)
  }

  private numberFunction(definition: Definition, routes: Routes): number {
    let number = routes.functions.get(definition)
    if (number === undefined) {
      if (this.owed) this.flush()
      const { kind, module, isLate } = definition
      const define = (): void => {
        const writer = new ByteWriter()
        const reference = kind === 'resident' ? { kind } : this.references.to(definition)
        encodeValue(writer, { ...reference, reportsLoads: routes === this.reporting })
        this.client.native.define(writer.written())
      }
      if (this.definitions.length === 0 && module !== undefined && !isLate) {
        expectSendable(definition)
        this.owed = define
        this.flushSoon()
      } else define()
      routes.functions.set(definition, (number = this.definitions.push(definition) - 1))
    }
    return number
  }

  private sendOwed(define: () => void): void {
    this.owed = undefined
    try {
      define()
    } catch (error) {
      this.abandon(error)
    }
  }

  private numberShape({ shape }: Plan): number {
    const key = JSON.stringify(shape)
    let number = this.shapes.get(key)
    if (number === undefined) {
      this.shapes.set(key, (number = this.shapes.size))
      this.client.send({ shape: [number, shape!] })
    }
    return number
  }
}

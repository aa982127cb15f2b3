import { currentTime, openNursery, withClock } from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'
import { Autoscaler, scalableKinds } from '../../dist/cluster/index.js'
import { configOf } from './stand-ins.mjs'

/**
 * A batch system and a scheduler on a mock clock. A batch job starts `queueTime` after it is
 * submitted, and its worker runs one task at a time until its wall time is over.
 */
class SimulatedCluster {
  queueTime = 20_000
  /**
   * What becomes of a new job: `works`, `crashes`, `hangs`, `flickers` (connects and dies), or
   * `is killed` (by its first task, between two looks at it).
   */
  fate = 'works'
  submitError
  /** How many more submissions are queued, but answered with an error. */
  falseErrors = 0
  statusError
  /** A job gets the first that it does not avoid. */
  nodes = ['a', 'b']
  pending = { detail: 'Priority' }
  endDetail
  /** What workers say that they have. */
  offers
  departures = []
  jobs = []
  strangers = []
  /** The names of the workers that have the only copy of a kept value. */
  holders = new Set()
  tasks = []
  done = []
  refused = []
  queries = []
  events = []

  get workers() {
    return this.jobs.filter((job) => job.state === 'running' && job.fate !== 'hangs')
  }

  add(count, needs) {
    for (let i = 0; i < count; i++) this.tasks.push({ seconds: 60, ...needs })
  }

  messages(type) {
    return this.events.filter((event) => event.type === type).map((event) => event.message)
  }

  async submit({ name, logFile, kind }, avoided) {
    if (this.submitError) throw new Error(this.submitError)
    const node = this.nodes.find((one) => !avoided.includes(one))
    if (!node) throw new Error('Requested node configuration is not available')
    const job = { id: String(100 + this.jobs.length), name, logFile }
    const at = currentTime()
    this.jobs.push({
      ...job,
      kind,
      node,
      at,
      start: at + this.queueTime,
      fate: this.fate,
      state: 'pending',
    })
    if (this.falseErrors-- > 0) throw new Error('Socket timed out')
    return job
  }

  avoiding(_script, nodes) {
    return nodes
  }

  async find(sought) {
    const found = this.jobs.filter((job) => sought.some(({ name }) => name === job.name))
    return found.map(({ id, name, logFile }) => ({ id, name, logFile }))
  }

  async status(jobs) {
    this.queries.push(jobs.length)
    if (this.statusError) throw new Error(this.statusError)
    return jobs.map(({ id }) => {
      const { state, node } = this.jobs[id - 100]
      return { state, ...(state === 'pending' ? this.pending : { detail: this.endDetail, node }) }
    })
  }

  async cancel(jobs) {
    for (const { id } of jobs)
      Object.assign(this.jobs[id - 100], { state: 'ended', cancelled: true })
  }

  drain(name) {
    this.jobs.find((job) => job.name === name).draining = true
  }

  refuse({ needs }, reason) {
    this.refused.push(reason)
    this.tasks = this.tasks.filter((task) => task !== needs)
  }

  snapshot() {
    for (const job of this.jobs) this.#advance(job, currentTime())
    const workers = this.workers.map(({ id, name, kind, node, sick, task, draining = false }) => ({
      name,
      batchId: id,
      node,
      sick,
      offers: this.offers,
      kind: kind.kind,
      idle: !task,
      holdsValues: this.holders.has(name),
      draining,
    }))
    return {
      workers: [...workers, ...this.strangers],
      departures: this.departures,
      done: this.done.length,
      waiting: this.tasks.map((needs) => ({ count: 1, needs })),
    }
  }

  #advance(job, now) {
    if (job.state === 'ended' || now < job.start) return
    job.state = 'running'
    if (job.fate === 'hangs') return
    if (job.fate === 'is killed') {
      job.state = 'ended'
      return void this.departures.push({ name: job.name, running: 1 })
    }
    if (job.task && now >= job.task.end) {
      this.done.push(job.task)
      job.task = undefined
    }
    const life =
      { crashes: 0, flickers: 5000 }[job.fate] ??
      ((job.kind.script.walltime ?? Infinity) - 180) * 1000
    const left = job.start + life - now
    if (left <= 0 || (job.draining && !job.task)) job.state = 'ended'
    if (job.state === 'ended' || job.draining || job.task) return
    const fits = ({ seconds, gpus }) => seconds * 1000 <= left && (!gpus || job.kind.script.gpus)
    const next = this.tasks.findIndex(fits)
    if (next >= 0) job.task = { end: now + this.tasks.splice(next, 1)[0].seconds * 1000 }
  }
}

/** Runs `body(cluster, autoscaler)` beside an autoscaler, and gives the cluster once both end. */
export async function simulate(text, body, { workdir, memory, interval = 5000 } = {}) {
  const config = configOf(text, workdir)
  const cluster = new SimulatedCluster()
  const kinds = scalableKinds(config, { command: ['grain'] }).map((kind, i) => ({
    ...kind,
    system: cluster,
    script: () => ({ ...kind.script(), kind: config.kinds[i] }),
  }))
  const report = (event) => cluster.events.push(event)
  const autoscaler = new Autoscaler({ kinds, pool: cluster, report, memory, interval })
  await withClock(new MockClock({ autojump: true }), () =>
    openNursery(async (n) => {
      const finished = body(cluster, autoscaler)
      n.startSoon(() => autoscaler.run())
      await finished
      n.cancelScope.cancel()
    }),
  )
  return cluster
}

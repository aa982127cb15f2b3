import { addon, type Binding } from './addon.js'
import { connecting } from './failure.js'
import type { NetOptions } from './net-options.js'
import type { Question, WorkerInfo } from './protocol.js'
import { listenerFor } from './records.js'
import type { SchedulerServer } from './scheduler-server.js'

/** See `AgentConfig` in crates/net/src/agent. */
export interface AgentConfig {
  readonly info: WorkerInfo
  readonly net: NetOptions
  readonly node: string
  readonly script: string
  readonly environment: readonly (readonly [string, string])[]
  readonly ownVariables?: readonly string[]
  readonly context: string | null
  readonly idleTimeout: number
  readonly outputWindow: number
  readonly memoryLimit: number | null
  readonly store: { readonly limit: number; readonly folder: string }
}

export type AgentEvent = 'joined' | 'draining' | { waiting: string } | { disconnected: string }

/** A worker's agent, which runs on the IO thread. */
export class WorkerAgent {
  private readonly native: Binding.WorkerAgent

  /** `ask` hears the questions of the scheduler, and answers with `stay` unless the worker is ending. */
  constructor(
    config: AgentConfig,
    report: (event: AgentEvent) => void = () => {},
    ask: (question: Question) => void = ({ id }) => this.stay(id),
  ) {
    const event = (event: AgentEvent | { question: Question }): void =>
      typeof event === 'object' && 'question' in event ? ask(event.question) : report(event)
    this.native = new (addon().WorkerAgent)(
      JSON.stringify(config),
      listenerFor({ event, record() {} }),
    )
  }

  /** Joins a scheduler in this process at once. */
  attach(server: SchedulerServer): void {
    this.native.attach(server.native)
  }

  /** Resolves once an attached agent's runners are all gone. */
  ended(): Promise<void> {
    return connecting(() => this.native.ended())
  }

  /** Serves until dismissed; rejects after `patience` milliseconds without a scheduler. */
  dial(address: string, patience: number): Promise<void> {
    return connecting(() => this.native.dial(address, patience))
  }

  /** Answers a question: the worker's allocation goes on. */
  stay(question: number): void {
    this.native.stay(question)
  }

  /** Answers all questions: the allocation is ending. Its jobs go on, and it gets no more. */
  windDown(): void {
    this.native.windDown()
  }

  /** Stops its jobs, which then run elsewhere, and ends. */
  leave(): void {
    this.native.leave()
  }
}

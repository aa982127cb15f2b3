import { addon, type Binding } from './addon.js'
import { connecting } from './failure.js'
import type { NetOptions } from './net-options.js'

/** Beyond the grace period, the time that workers get to hang up. */
const FAREWELL = 3000

/** A scheduler inside this process. It does not keep the program alive. */
export class SchedulerServer {
  readonly native: Binding.SchedulerServer

  constructor(options: NetOptions, maxMissions?: number) {
    this.native = new (addon().SchedulerServer)(JSON.stringify(options), maxMissions)
  }

  /** Resolves to the address that peers should dial. */
  listen(address: string): Promise<string> {
    return connecting(() => this.native.listen(address))
  }

  /** Stops listening and cuts every connection, so that the workers dial the next scheduler. */
  abandon(): Promise<void> {
    return this.native.abandon()
  }

  /** Tells the workers to quit, and waits for their jobs' `grace` period and their hanging up. */
  close(grace: number): Promise<void> {
    return this.native.close(grace + FAREWELL)
  }
}

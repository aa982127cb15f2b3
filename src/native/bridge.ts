import { addon, type Binding } from './addon.js'
import { connecting } from './failure.js'

/** How many listeners, and how many relayed connections, a bridge serves at once. */
export interface BridgeLimits {
  readonly maxRooms?: number | undefined
  readonly maxRelays?: number | undefined
}

/** Where the parties of `bridge://` addresses meet. It does not keep the program alive. */
export class BridgeServer {
  readonly #native: Binding.Bridge

  constructor({ maxRooms, maxRelays }: BridgeLimits = {}) {
    this.#native = new (addon().Bridge)(maxRooms, maxRelays)
  }

  /** Listens on `[host]:port`, and resolves to the `host:port` that parties should use. */
  listen(endpoint: string): Promise<string> {
    return connecting(() => this.#native.listen(endpoint))
  }

  /** Cuts the relayed connections. Direct ones go on. */
  close(): Promise<void> {
    return this.#native.close()
  }
}

import type { Callable } from '../../wire/index.js'
import type { Cell } from '../delayed/cell.js'
import type { Plan } from '../delayed/plan.js'
import type { Host } from '../host.js'
import { CachedJob, type Shelf } from './cached-job.js'
import { identify, type Identity, refusal } from './identity.js'
import { encodeLabel } from './store/record.js'
import { Store } from './store/store.js'

/** One mission's use of a cache folder. */
export class ResultCache {
  private readonly store: Store
  private readonly shelves = new WeakMap<Plan, Shelf>()
  private readonly owners = new Map<string, { fn: Callable; shelf: Shelf }>()

  /** @throws CacheError if results could not be stored in `folder`. */
  constructor(
    folder: string,
    private readonly host: Host,
    warn: (text: string) => void,
  ) {
    this.store = new Store(folder, warn)
  }

  /** `args` may hold cells. */
  start(plan: Plan, args: unknown[]): Cell {
    return new CachedJob(plan, this.host, this.shelves.get(plan) ?? this.shelve(plan), args)
  }

  close(): Promise<void> {
    return this.store.close()
  }

  private shelve(plan: Plan): Shelf {
    const { definition, options, shape } = plan
    // A function that cannot be sent is refused at the call, whatever the cache holds.
    if (shape) this.host.dispatcher!.route(plan)
    const { digest, label } = identityOf(plan)
    const id = digest.toString('latin1')
    let owner = this.owners.get(id)
    if (owner === undefined) {
      const shelf = { store: this.store, digest, label: encodeLabel(label), running: new Map() }
      this.owners.set(id, (owner = { fn: definition.fn, shelf }))
    } else if (owner.fn !== definition.fn) {
      throw refusal(
        definition,
        `another function has the same name and version ${options.version}. Give each its own name.`,
      )
    }
    this.shelves.set(plan, owner.shelf)
    return owner.shelf
  }
}

const identities = new WeakMap<Plan['definition'], Map<unknown, Identity>>()

/** `fn.with(…)` inside a loop makes a plan for each call, and identifying reads files. */
function identityOf({ definition, options: { version } }: Plan): Identity {
  const known = identities.get(definition) ?? new Map<unknown, Identity>()
  const identity = known.get(version) ?? identify(definition, version)
  identities.set(definition, known.set(version, identity))
  return identity
}

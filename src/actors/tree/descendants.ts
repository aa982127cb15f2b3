// An actor that dies leaves orphans, which end themselves a moment later. The process table no
// longer shows whose they were, so each actor tells its parent of the process groups below it.
import { readFileSync, readlinkSync } from 'node:fs'
import { endProcessGroup } from '../../tasks/index.js'
import type { Actor } from '../actor.js'
import type { GroupNews } from '../link/notes.js'

/** For how many milliseconds an orphan may end by itself, and so take along what only it knows of. */
const HEAD_START = 500

let ownSpace: string | undefined

/** Names the processes among which an id has its meaning: those of one host or one container. */
function processSpace(): string {
  try {
    return (ownSpace ??=
      readFileSync('/proc/sys/kernel/random/boot_id', 'latin1') + readlinkSync('/proc/self/ns/pid'))
  } catch {
    return (ownSpace = (require('node:os') as typeof import('node:os')).hostname())
  }
}

/** Tells the actor's parent that a process group has begun or is gone. */
export function reportGroup(actor: Actor, id: number, isAlive: boolean): void {
  actor.parentLink?.tellOfGroup({ id, isAlive, space: processSpace() })
}

/** The process groups on this host that one child and its descendants have started. */
export class Descendants {
  readonly #groups = new Set<number>()

  constructor(private readonly parent: Actor) {}

  onNews({ id, isAlive, space }: GroupNews): void {
    if (space !== processSpace()) return
    if (isAlive) this.#groups.add(id)
    else this.#groups.delete(id)
    reportGroup(this.parent, id, isAlive)
  }

  /** For when the child is gone. Resolves once its descendants are too. Not a checkpoint. */
  async end(): Promise<void> {
    const ending = [...this.#groups].map(async (id) => {
      await endProcessGroup(id, HEAD_START)
      reportGroup(this.parent, id, false)
    })
    await Promise.all(ending)
  }
}

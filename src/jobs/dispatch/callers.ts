import { CapturedContext, detached } from '../../tasks/index.js'
import type { Plan } from '../delayed/plan.js'

/** The context in which the library was loaded, for code that must see no caller's stores. */
export const OUTSIDE_ANY_CALL: CapturedContext = detached(() => new CapturedContext())

/**
 * The contexts in which leaves were called. A leaf that is placed on a specialized worker runs in
 * this process, and must see its caller's stores. A context takes half as much memory as the rest of
 * a waiting job, so it is kept only for leaves that can be expected to go there.
 */
export class Callers {
  /** Whether the mission has specialized workers, or may get some from elsewhere. */
  specialized: 'none' | 'possible' | 'present' = 'none'
  private readonly byJob = new Map<number, CapturedContext>()

  /** Call it in the context of the job's caller. */
  add(job: number, { resource }: Plan): void {
    if (this.specialized === 'none') return
    // A service offers slots, tags or amounts of its own, and seldom cores.
    if (this.specialized === 'possible' && resource.find('cores')) return
    this.byJob.set(job, new CapturedContext())
  }

  delete(job: number): void {
    if (this.byJob.size > 0) this.byJob.delete(job)
  }

  /** The context for a job that is about to run here. */
  of(job: number): CapturedContext {
    this.specialized = 'present'
    return this.byJob.get(job) ?? OUTSIDE_ANY_CALL
  }
}

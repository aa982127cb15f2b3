// Whether another process can run a step again, and what that would take.
import type { State } from '../effects/state.js'
import { isCall, isLoop, methodOf } from '../syntax/nodes.js'
import type { Outline } from './outline.js'
import type { Step } from './step.js'
import { isOutermost, isSkippable, reopens } from './step-traits.js'
import { DIFFERS, Taint, type Taints, workOf } from './taint.js'

/** Which of the program's values can be read and sent, and which have to be. */
export interface Carrying {
  can(state: State): boolean
  must(state: State): boolean
}

/** `needed` is for the function that is being sent. All else runs only if that does no harm. */
export type Urge = 'needed' | 'wanted' | 'tolerated'

/** Work that can never be done again, whatever needs it. */
const ONLY_ONCE = /^(launch|input|exit|chdir)$/

/** What has been chosen so far, and so costs nothing more. */
interface Chosen {
  readonly kept: ReadonlySet<Step>
  provides(state: State): boolean
}

export class Reruns {
  readonly #blocked = new Map<Step, boolean>()

  constructor(
    private readonly outline: Outline,
    private readonly taints: Taints,
    private readonly carrying: Carrying,
    private readonly chosen: Chosen,
  ) {}

  /** Work is done again only for a step that is needed, and never where it is blocked. */
  canRun(step: Step, urge: Urge): boolean {
    if (step.mode === 'main' || this.isBlocked(step)) return false
    if (!step.isPassed) return this.#isConstant(step)
    return urge === 'needed' || !this.redoesWork(step, urge === 'wanted')
  }

  /** A change is not worth doing work again for, unless that work can be left out of it. */
  canChange(step: Step, urge: Urge): boolean {
    const isWorkItself = workOf(step).some(
      (act) => !isSkippable(act, step) && isOutermost(act, step),
    )
    return !isWorkItself && this.canRun(step, urge)
  }

  /** Whether some state is taken from the program, instead of being made again. */
  isCarried(state: State): boolean {
    const taint = this.taints.ofState(state)
    if (this.carrying.must(state)) return true
    if (!(taint & DIFFERS)) return false
    const declarer = this.outline.declarerOf(state)
    if (declarer?.mode === 'main' || (declarer && isLoop(declarer.node))) return false
    const isOwn = taint & (Taint.fresh | Taint.handle) && !(declarer && this.isBlocked(declarer))
    return !isOwn && this.carrying.can(state)
  }

  /** Whether a test might come out otherwise elsewhere, and the program's outcome is known. */
  isDecided(step: Step): boolean {
    if (!step.seenTest || step.effects.writes.some(({ how }) => how !== 'guess')) return false
    const taint = this.taints.ofStep(step)
    return (taint & (DIFFERS | Taint.local)) !== 0 && (taint & Taint.fresh) === 0
  }

  /** Whether running a step would take work that can never be done again. */
  isBlocked(step: Step): boolean {
    if (this.#blocked.has(step)) return this.#blocked.get(step)!
    this.#blocked.set(step, false)
    const isBlocked =
      step.mode !== 'helper' &&
      ([step.parent, ...step.controls].some(
        (outer) => outer && outer.form !== 'declaration' && this.isBlocked(outer),
      ) ||
        (!this.isDecided(step) &&
          (step.launches ||
            workOf(step).some((act) => ONLY_ONCE.test(act.kind) && !isSkippable(act, step)) ||
            [...step.effects.reads].some((state) => this.#isOutOfReach(state, step)))))
    this.#blocked.set(step, isBlocked)
    return isBlocked
  }

  /** Whether a step, or any that it would bring along, is work. */
  redoesWork(step: Step, mayCarry = false): boolean {
    return (
      (!this.chosen.kept.has(step) && this.#isWork(step, mayCarry)) ||
      this.restsOnWork(step, mayCarry)
    )
  }

  restsOnWork(start: Step, mayCarry = true): boolean {
    const pending = new Set([start])
    const seen = new Set<State>()
    for (const step of pending) {
      if (this.chosen.kept.has(step) || step.mode === 'helper') continue
      if (step !== start && this.#isWork(step, mayCarry)) return true
      for (const outer of [step.parent, ...step.controls]) if (outer) pending.add(outer)
      if (this.isDecided(step)) continue
      for (const state of [...step.mentions, ...step.effects.reads]) {
        if (seen.has(state) || this.chosen.provides(state)) continue
        seen.add(state)
        if (mayCarry && this.isCarried(state)) continue
        const declarer = this.outline.declarerOf(state)
        if (declarer && !declarer.isPassed && !this.#isConstant(declarer)) return true
        if (declarer) pending.add(declarer)
        for (const { step: writer, how, timing, node } of this.outline.writersOf(state)) {
          if (how === 'guess' || timing !== 'now' || writer.mode === 'late') continue
          // What waits for a server to listen would wait for ever without it.
          if (how === 'assign' || (!mayCarry && isCall(node) && methodOf(node) === 'listen'))
            pending.add(writer)
        }
      }
    }
    return false
  }

  /** Whether a step gives the same at any time, so that it may run before the program gets to it. */
  #isConstant(step: Step): boolean {
    return (this.taints.ofStep(step) & ~Taint.local) === 0 && !step.launches
  }

  #isOutOfReach(state: State, reader: Step): boolean {
    const declarer = this.outline.declarerOf(state)
    if (!declarer || declarer === reader || !(this.taints.ofState(state) & Taint.work)) return false
    const setters = this.outline
      .writersOf(state)
      .filter(({ how, timing }) => how === 'assign' && timing === 'now')
    const isLost = setters.some(
      ({ step }) => (step.mode !== 'late' || reader.mode === 'late') && this.isBlocked(step),
    )
    return isLost && !this.isCarried(state)
  }

  #isWork(step: Step, mayReopen: boolean): boolean {
    if (step.mode === 'helper' || this.isDecided(step)) return false
    return (
      step.launches ||
      workOf(step).some((act) => !isSkippable(act, step) && !(mayReopen && reopens(act)))
    )
  }
}

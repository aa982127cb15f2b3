import type { Effects, Write } from '../effects/effect.js'
import type { State } from '../effects/state.js'
import type { FunctionNode, Node } from '../syntax/nodes.js'

/**
 * How a step stands to other processes.
 *
 * - `open`: before the program's first `run`. It runs there unless it is plainly the program's work.
 * - `guarded`: behind a test for the entry file. It runs there only for something that is needed.
 * - `late`: after a `run`, or in a loop with one. It too runs only for something that is needed.
 * - `helper`: behind `!isMain()`, so written for other processes.
 * - `main`: behind `isMain()`, so written for the program alone.
 */
export type Mode = 'open' | 'guarded' | 'late' | 'helper' | 'main'

/** What stands in a step's place when it is left out. */
export type Form =
  | 'statement' // also a whole `if`, loop or `try`, whose inner steps have it as their parent
  | 'expression'
  | 'declarator'
  | 'class'
  | 'declaration' // a function, an enum or a namespace, whose text always stays

export interface KnownTest {
  readonly node: Node
  readonly outcome: boolean
}

/** The smallest part of a program that another process either runs or leaves out. */
export interface Step {
  readonly node: Node
  readonly form: Form
  /** What it evaluates itself: for an `if`, only the test. */
  readonly code: readonly Node[]
  /** Parts of `code` that never run in another process. */
  readonly omitted: Set<Node>
  /** The step that it is written in. */
  readonly parent: Step | undefined
  /** The function whose body it is part of, or undefined at the top level. */
  readonly owner: FunctionNode | undefined
  readonly mode: Mode
  readonly effects: Effects
  /** Every variable that it names, also inside functions that it only defines. */
  readonly mentions: ReadonlySet<State>
  /** Steps that decide whether it runs, beside its parent: a `break`, or the call of its owner. */
  readonly controls: Step[]
  /** Steps of a `try` whose failure would have changed the way to it. */
  readonly attempts: Step[]
  /** Whether the program has got this far. */
  isPassed: boolean
  /** Whether it runs `run` or one of its kin, by any name. */
  launches: boolean
  /** Whether it may run after the top level has ended, so that a load cannot wait for it. */
  isDetached: boolean
  /** If it is there to call a function that has steps of its own: that call. */
  readonly call?: Node | undefined
  /** Whether it is what is done with the outcome of its parent's `call`. */
  readonly isRest?: boolean
  /** Whether it follows an awaited launch that no condition can pass by. */
  readonly isAfterWait: boolean
  /** For an `if` that tests for the entry file: its test, and what the program got. */
  readonly entryTest?: KnownTest | undefined
  /** For any other `if`, where the program has been seen in just one of its branches. */
  readonly seenTest?: KnownTest | undefined
  /** For a step that is written directly under such a test, on the program's side. */
  readonly isBehindEntryTest?: boolean | undefined
}

/** A change to some state, and the step that makes it. */
export interface Writer extends Write {
  readonly step: Step
}

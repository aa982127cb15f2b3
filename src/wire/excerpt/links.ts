// Joins each step to the others that decide whether it runs.
import { ancestorsOf, contains, isFunction, isLoop, type Node } from '../syntax/nodes.js'
import type { Mode, Step } from './step.js'

/** Makes the steps of each divided function rest on the step that runs it, and share its mode. */
export function linkCalls(steps: readonly Step[], isDivided: (fn: Node) => boolean): void {
  const callers = new Map<Node, { step: Step; timing: string }>()
  for (const step of steps) {
    for (const [fn, timing] of step.effects.invoked) {
      const known = callers.get(fn)
      const isBetter = !known || (known.timing !== 'now' && timing === 'now')
      if (isBetter && step.owner !== fn && isDivided(fn)) callers.set(fn, { step, timing })
    }
  }
  const linked = new Set<Step>()
  const link = (step: Step): void => {
    if (!step.owner || linked.has(step)) return
    linked.add(step)
    const { step: caller, timing } = callers.get(step.owner) ?? {}
    if (!caller) return void (step.isDetached = true)
    link(caller)
    step.controls.push(caller)
    step.isDetached = caller.isDetached || (timing !== 'now' && !caller.call)
    step.isPassed &&= caller.isPassed
    // What runs later is accounted for by the step that hands it over.
    const mode = timing === 'later' ? 'main' : caller.mode
    if (MODE_ORDER.indexOf(mode) > MODE_ORDER.indexOf(step.mode))
      (step as { mode: Mode }).mode = mode
  }
  steps.forEach(link)
}

/** Makes each step rest on the jumps that could have passed it by. */
export function linkJumps(
  steps: readonly Step[],
  jumps: readonly Step[],
  launches: readonly number[],
): void {
  for (const jump of jumps) {
    const { node, owner } = jump
    const target = targetOf(node)
    // The program has got to a launch beyond it, so it did not jump.
    const wasPassedBy = launches.some(
      (offset) => offset >= node.end && (!target || contains(target, offset)),
    )
    const isByGuard = jump.mode === 'helper' || jump.parent?.entryTest !== undefined
    if (
      jump.mode === 'main' ||
      jump.parent?.entryTest ||
      (node.type === 'ThrowStatement' && !target)
    )
      continue
    if (node.type === 'ReturnStatement' && wasPassedBy && !isByGuard) continue
    const loop = [...ancestorsOf(node)].findLast(
      (outer) => isLoop(outer) && (!target || contains(target, outer)),
    )
    const [from, to] = [loop?.start ?? node.end, target?.end ?? Infinity]
    for (const step of steps) {
      const isPassable = step.owner === owner && step.node.start >= from && step.node.start < to
      if (isPassable && step !== jump && step.form !== 'declaration') step.controls.push(jump)
    }
  }
}

const MODE_ORDER: readonly Mode[] = ['open', 'guarded', 'late', 'helper', 'main']

/** What a jump leaves. Undefined for the top level, and for a `throw` that nothing here catches. */
function targetOf(jump: Node): Node | undefined {
  const label = 'label' in jump ? jump.label?.name : undefined
  for (const outer of ancestorsOf(jump)) {
    if (jump.type === 'ThrowStatement') {
      if (isFunction(outer)) return undefined
      if (outer.type === 'TryStatement' && outer.handler && contains(outer.block, jump))
        return outer
    } else if (isFunction(outer)) return outer
    else if (label !== undefined) {
      if (outer.type === 'LabeledStatement' && outer.label.name === label) return outer
    } else if (jump.type !== 'ReturnStatement') {
      if (isLoop(outer) || (jump.type === 'BreakStatement' && outer.type === 'SwitchStatement'))
        return outer
    }
  }
  return undefined
}

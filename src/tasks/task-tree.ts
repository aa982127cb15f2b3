import type { Task } from './frame.js'
import { Scope } from './scope.js'
import { Waiter } from './waiter.js'

/** What one task is doing. */
class Activity {
  /** How many times over it waits for each thing. */
  readonly waits = new Map<string, number>()
  readonly nurseries: Scope[] = []
}

/** A burst of jobs would otherwise print as one endless line. */
const MOST_WAITS_SHOWN = 8

/** By task; undefined stands for all code outside any nursery's child. */
function survey(): Map<Task | undefined, Activity> {
  const activities = new Map<Task | undefined, Activity>()
  const activityOf = (task: Task | undefined): Activity =>
    activities.get(task) ?? activities.set(task, new Activity()).get(task)!
  const scopes = [Scope.top]
  for (const scope of scopes) {
    if (scope.tasks !== undefined) activityOf(scope.frame.task).nurseries.push(scope)
    for (const member of scope.members()) {
      if (member instanceof Scope) scopes.push(member)
      const label = member.describe()
      if (label === undefined) continue
      const { waits } = activityOf(member instanceof Waiter ? member.task : scope.frame.task)
      waits.set(label, (waits.get(label) ?? 0) + 1)
    }
  }
  return activities
}

function status(activity: Activity | undefined): string {
  if (activity === undefined) return 'running, or awaiting something outside this library'
  if (activity.waits.size === 0) return 'in a nursery'
  const waits = [...activity.waits].map(([label, n]) => (n > 1 ? `${label} ×${n}` : label))
  const hidden = waits.splice(MOST_WAITS_SHOWN).length
  return waits.join(', ') + (hidden > 0 ? `, and ${hidden} more` : '')
}

/**
 * Every task of this thread and what it is waiting for, as text to print.
 *
 * ```text
 * main: in a nursery
 * └─ nursery
 *    ├─ producer: channel send
 *    └─ consumer: sleep (250 ms left)
 * ```
 */
export function taskTree(): string {
  const activities = survey()
  const lines: string[] = []

  function draw(root: Task | undefined, title: string): void {
    const pending: [node: Task | Scope | undefined, lead: string, indent: string][] = [
      [root, '', ''],
    ]
    for (let entry; (entry = pending.pop());) {
      const [node, lead, indent] = entry
      let below: (Task | Scope)[]
      if (node instanceof Scope) {
        lines.push(`${lead}nursery${node.cause === undefined ? '' : ' (cancelled)'}`)
        below = [...node.tasks!]
      } else {
        const activity = activities.get(node)
        activities.delete(node)
        lines.push(`${lead}${node === root ? title : node!.name}: ${status(activity)}`)
        below = activity?.nurseries ?? []
      }
      for (const [place, child] of below.toReversed().entries()) {
        const [branch, trunk] = place === 0 ? ['└─ ', '   '] : ['├─ ', '│  ']
        pending.push([child, indent + branch, indent + trunk])
      }
    }
  }

  draw(undefined, 'main')
  for (const task of activities.keys()) draw(task, `left behind by ${task!.name}`)
  return lines.join('\n')
}

let watching = false

function reportDeadlock(): void {
  if (![...survey().values()].some(({ nurseries }) => nurseries.length > 0)) return
  console.error(
    'grain-scheduler: the program is ending with a nursery still open, because nothing is left ' +
      `that could wake its tasks. They wait for:\n${taskTree()}`,
  )
  // Node's own code for a top-level await that never settles.
  process.exitCode ||= 13
}

/** Node exits quietly when all tasks wait for one another. From now on, that is reported. */
export function watchForDeadlock(): void {
  if (watching) return
  watching = true
  process.once('beforeExit', () => process.once('exit', reportDeadlock))
}

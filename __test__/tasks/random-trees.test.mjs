import test from 'ava'
import fc from 'fast-check'
import {
  Cancelled,
  checkpoint,
  currentTime,
  moveOnAfter,
  openNursery,
  sleep,
  sleepForever,
  taskTree,
  withCancelScope,
  withClock,
} from 'grain-scheduler'
import { MockClock } from 'grain-scheduler/testing'

/** Beyond the end of any program that does not wait for ever. */
const HORIZON = 1_000_000

const ticks = fc.nat(12)
const kind = (name, fields = {}) => fc.record({ kind: fc.constant(name), ...fields })
const { program } = fc.letrec((tie) => ({
  program: fc.array(tie('step'), { minLength: 1, maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 4, depthSize: 'xlarge' },
    fc.oneof(
      { weight: 5, arbitrary: kind('sleep', { ticks }) },
      kind('checkpoint'),
      kind('forever'),
      { weight: 2, arbitrary: kind('fail') },
      { weight: 2, arbitrary: kind('failLate', { ticks }) },
      kind('cancel', { pick: fc.nat(50) }),
      kind('unshield', { pick: fc.nat(50) }),
      kind('deadline', { pick: fc.nat(50), ticks }),
    ),
    kind('scope', { shield: fc.boolean(), limit: fc.option(ticks), body: tie('program') }),
    kind('finally', { body: tie('program'), cleanup: tie('program') }),
    kind('nursery', {
      limit: fc.constantFrom(Infinity, 1, 2),
      aggregate: fc.boolean(),
      children: fc.array(
        fc.record({ before: fc.option(tie('program'), { freq: 2 }), body: tie('program') }),
        { maxLength: 3 },
      ),
      body: tie('program'),
    }),
  ),
}))

function leavesOf(error) {
  const own = error instanceof AggregateError ? error.errors.flatMap(leavesOf) : [error]
  return [...own, ...(error.suppressed ?? []).flatMap(leavesOf)]
}

/** Runs a program, and notes each way in which it breaks the rules. */
class Interpreter {
  scopes = []
  thrown = []
  violations = []
  cancellations = 0

  check(holds, rule) {
    if (!holds) this.violations.push(rule)
  }

  /** Worked out from the public state of the scopes in `path`, outermost first. */
  isCancelled(path) {
    for (const scope of path.toReversed()) {
      if (scope.cancelCalled) return true
      if (scope.shield) return false
    }
    return false
  }

  async run(steps, path) {
    for (const step of steps) await this[step.kind](step, path)
  }

  async wait(operation, path) {
    const doomed = this.isCancelled(path())
    try {
      await operation()
    } catch (error) {
      this.cancellations++
      this.check(error instanceof Cancelled, 'a wait fails only by cancellation')
      this.check(this.isCancelled(path()), 'only a cancelled scope cancels')
      throw error
    }
    this.check(!doomed, 'every wait is a checkpoint')
  }

  async sleep({ ticks }, path) {
    const due = currentTime() + ticks
    await this.wait(() => sleep(ticks), path)
    this.check(currentTime() === due, 'a sleep ends on time')
  }

  checkpoint(_, path) {
    return this.wait(checkpoint, path)
  }

  forever(_, path) {
    return this.wait(sleepForever, path)
  }

  fail() {
    this.thrown.push(new Error(`error ${this.thrown.length}`))
    throw this.thrown.at(-1)
  }

  /** Fails whether or not it is cancelled meanwhile, so that errors meet. */
  async failLate(step, path) {
    await this.sleep(step, path).catch(() => {})
    this.fail()
  }

  cancel({ pick }) {
    this.scopes[pick % this.scopes.length]?.cancel()
  }

  unshield({ pick }) {
    if (this.scopes.length > 0) this.scopes[pick % this.scopes.length].shield = false
  }

  deadline({ pick, ticks }) {
    if (this.scopes.length > 0)
      this.scopes[pick % this.scopes.length].deadline = currentTime() + ticks
  }

  async scope({ shield, limit, body }, path) {
    // Nothing outside can end a wait behind a shield, so that has a deadline of its own.
    const deadline = currentTime() + (limit ?? (shield ? 100 : Infinity))
    let own
    const { cancelledCaught } = await withCancelScope(
      (scope) => {
        this.scopes.push((own = scope))
        return this.run(body, () => [...path(), scope])
      },
      { shield, deadline },
    )
    this.check(!cancelledCaught || own.cancelCalled, 'a scope catches only its own cancellation')
  }

  async finally({ body, cleanup }, path) {
    try {
      await this.run(body, path)
    } catch (error) {
      // After a real error, a failing cleanup would replace it, as in any `finally`.
      if (error instanceof Cancelled)
        await this.scope({ shield: true, limit: null, body: cleanup }, path)
      throw error
    }
  }

  async nursery({ limit, aggregate, children, body }, path) {
    let running = 0
    let closed = false
    const task = async (work) => {
      this.check(!closed, 'no task starts after its nursery')
      this.check(++running <= limit, 'the limit holds')
      await work().finally(() => running--)
    }
    try {
      await openNursery(
        async (n) => {
          this.scopes.push(n.cancelScope)
          const inside = () => [...path(), n.cancelScope]
          for (const child of children) {
            if (child.before === null) n.startSoon(task, () => this.run(child.body, inside))
            else
              await n.start((started) =>
                task(async () => {
                  await this.run(child.before, inside)
                  started()
                  await this.run(child.body, inside)
                }),
              )
          }
          await this.run(body, inside)
        },
        { limit, aggregate },
      )
    } finally {
      closed = true
      this.check(running === 0, 'no task outlives its nursery')
    }
  }
}

test('in random trees no task outlives its nursery, no error is lost and nothing hangs', async (t) => {
  const seen = { severalErrors: 0, cancellations: 0, clean: 0 }
  const property = fc.asyncProperty(program, async (steps) => {
    const interpreter = new Interpreter()
    const [outcome] = await Promise.allSettled([
      withClock(new MockClock({ autojump: true }), () =>
        moveOnAfter(HORIZON, (root) => interpreter.run(steps, () => [root])),
      ),
    ])
    const delivered = outcome.status === 'rejected' ? leavesOf(outcome.reason) : []
    const messages = (errors) =>
      errors
        .map(({ message }) => message)
        .toSorted()
        .join()
    interpreter.check(
      messages(delivered) === messages(interpreter.thrown),
      'each error arrives once',
    )
    interpreter.check(!/nursery|sleep/.test(taskTree()), 'nothing is left waiting')
    if (interpreter.violations.length > 0) throw new Error(interpreter.violations.join('; '))
    seen.severalErrors += Number(delivered.length > 1)
    seen.cancellations += Number(interpreter.cancellations > 0)
    seen.clean += Number(delivered.length === 0)
  })
  // A hang shows as a timeout, with the tree that caused it.
  await fc.assert(property, { seed: 3, numRuns: 2000, timeout: 30_000 })
  for (const [name, count] of Object.entries(seen)) t.true(count >= 20, `${count} runs had ${name}`)
})

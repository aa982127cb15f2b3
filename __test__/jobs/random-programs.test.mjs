// Every value here is a list. A program changes lists by appending to them. Leaves read all of a
// list. Whatever runs in the mission gets its arguments as they are, and so reads only the head.
import assert from 'node:assert/strict'
import { inspect } from 'node:util'

import test from 'ava'
import fc from 'fast-check'
import * as grain from 'grain-scheduler'

import '../programs.mjs'
import { digest, digestLeaf } from './functions.mjs'

const { delayed, delayedValue, each, lift } = grain
const head = (list) => (Array.isArray(list) ? head(list[0]) : list)
const ofHeads = (error, ...lists) => digest(error, ...lists.map(head))
const branch = delayed(ofHeads)
const gated = delayed(async (gate, ...args) => (await gate.wait(), ofHeads(...args)))

/**
 * The ways to make a value from two earlier ones: with the library, and with plain JavaScript. One
 * that `waits` ends only after the program's next `open`. A cancel passes through one that is not a
 * job to its inputs.
 */
// prettier-ignore
const MAKERS = {
  leaf: { isJob: true, plain: digest, make: (error, a, b) => digestLeaf(error, a, b) },
  retriedLeaf: { isJob: true, plain: digest, make: (error, a, b) => digestLeaf.with({ retries: 1 })(error, a, b) },
  branch: { isJob: true, plain: ofHeads, make: (error, a, b) => branch(error, a, b) },
  gated: { isJob: true, waits: true, plain: ofHeads, make: (error, a, b, gate) => gated(gate, error, a, b) },
  each: { plain: (_, a, b) => [a, b], make: (_, a, b) => each([a, b]) },
  set: { plain: (_, a, b) => [a, b], make: (_, a, b) => each([a, 0]).set(1, b) },
  sum: { plain: (_, a, b) => [head(a) + head(b)], make: (_, a, b) => each([lift(head)(a).add(lift(head)(b))]) },
  lift: { plain: ofHeads, make: (error, a, b) => lift(ofHeads)(error, a, b) },
  mapToLeaf: { plain: ofHeads, make: (error, a, b) => each([a, b]).map((both) => digestLeaf(error, ...both.map(head))) },
  asyncMap: { waits: true, plain: ofHeads, make: (error, a, b, gate) => each([a, b]).map(async (both) => await gated(gate, error, ...both)) },
}

const often = (weight, kinds) => ({ weight, arbitrary: fc.constantFrom(...kinds) })
const steps = fc.record({
  kind: fc.oneof(
    often(6, Object.keys(MAKERS)),
    often(4, ['leaf', 'gated', 'each']),
    often(2, ['list', 'settled']),
    often(5, ['append']),
    often(1, ['cancel', 'open']),
  ),
  picks: fc.tuple(fc.nat(5), fc.nat(5)),
  fails: fc.nat(24).map((number) => number === 7),
})

/** Resolves each step's picks to earlier steps, and finds the jobs that the cancels will hit. */
function compile(drawn) {
  const [program, values] = [[], []]
  const cancel = (value) => {
    if (!value.isBlocked) return
    if (value.maker.isJob || value.maker.waits) value.isCancelled = true
    if (!value.maker.isJob) value.inputs.forEach(cancel)
  }
  for (const [index, { kind, picks, fails }] of [{ kind: 'list', picks: [] }, ...drawn].entries()) {
    const ready = values.filter((value) => !value.isBlocked)
    const from = kind === 'append' ? ready : values
    const inputs = picks.map((pick) => from.at(-1 - (pick % from.length)))
    const maker = MAKERS[kind]
    const step = { kind, index, maker, inputs, ready, error: fails && `error ${index}` }
    step.isBlocked = maker && (maker.waits || inputs.some((input) => input.isBlocked))
    if (kind === 'cancel') cancel(inputs[0])
    else if (kind === 'open') for (const value of values) value.isBlocked = false
    else if (kind !== 'append') values.push(step)
    program.push(step)
  }
  return program
}

/** Each step's value, or the errors of which it must have one: the first in time wins. */
function evaluate(program) {
  const outcomes = new Map()
  for (const step of program) {
    const inputs = step.inputs.map((input) => outcomes.get(input))
    if (step.kind === 'append') inputs[0].value?.push(step.index)
    if (step.kind === 'list' || step.kind === 'settled') outcomes.set(step, { value: [step.index] })
    if (!step.maker) continue
    const errors = new Set(inputs.flatMap((input) => input.errors ?? []))
    if (step.isCancelled) errors.add('JobCancelled')
    try {
      if (errors.size === 0) {
        outcomes.set(step, {
          value: step.maker.plain(step.error, ...inputs.map(({ value }) => value)),
        })
      }
    } catch ({ message }) {
      errors.add(message)
    }
    if (errors.size > 0) outcomes.set(step, { errors: [...errors] })
  }
  return outcomes
}

async function execute(program) {
  const made = new Map()
  let gate = new grain.Event()
  const outcomeOf = (step) =>
    Promise.resolve(made.get(step)).then(
      (value) => ({ value }),
      (error) => ({ error: error instanceof grain.JobCancelled ? error.name : error.message }),
    )
  for (const step of program) {
    const { kind, index, inputs } = step
    const [a, b] = inputs.map((input) => made.get(input))
    if (kind === 'list') made.set(step, [index])
    else if (kind === 'settled') made.set(step, delayedValue([index]))
    else if (kind === 'append') (await outcomeOf(inputs[0])).value?.push(index)
    else if (kind === 'open') gate = (gate.set(), new grain.Event())
    else if (kind === 'cancel') {
      // Otherwise chance would decide whether the cancel comes in time for these.
      await Promise.all(step.ready.map(outcomeOf))
      a.cancel?.()
    } else made.set(step, step.maker.make(step.error, a, b, gate))
  }
  gate.set()
  return new Map(
    await Promise.all([...made.keys()].map(async (step) => [step, await outcomeOf(step)])),
  )
}

test('random programs of calls, compositions, changes, errors and cancels give what plain JavaScript does', async (t) => {
  const endings = { value: 0, error: 0, JobCancelled: 0 }
  const property = fc.asyncProperty(
    fc.array(steps, { maxLength: 30, size: 'max' }),
    async (drawn) => {
      const program = compile(drawn)
      const actual = await execute(program)
      for (const [step, { value, errors }] of evaluate(program)) {
        const outcome = actual.get(step)
        if (errors)
          assert.ok(errors.includes(outcome.error), `step ${step.index}: ${inspect(outcome)}`)
        else assert.deepEqual(outcome, { value }, `step ${step.index}: ${inspect(outcome)}`)
        endings[outcome.error?.split(' ')[0] ?? 'value']++
      }
    },
  )
  // The run would reject if any error had been left unobserved.
  await grain.run(() => fc.assert(property, { seed: 14, numRuns: 500 }), { local: grain.Cores(2) })
  t.true(
    Object.values(endings).every((count) => count > 100),
    inspect(endings),
  )
})

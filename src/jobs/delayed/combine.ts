// Delayed objects made of other values, plain or delayed.
import { expectFunction, showValue, warnOfStrayOptions } from '../../tasks/index.js'
import { atLeast, checkOptions } from '../options.js'
import { Callback } from './callback.js'
import { Cell } from './cell.js'
import { Assembly } from './copied-inputs.js'
import { Delayed, type DelayedArguments, delayedOf, type DelayedParts } from './delayed.js'
import { Derived, toInput } from './derived.js'

/** The inputs of a combination, each a cell or a plain value. */
export function inputsOf(items: Iterable<unknown>, caller: string): unknown[] {
  // Spreading copies an array at once, where `Array.from` steps through it.
  if (typeof items?.[Symbol.iterator] === 'function') return [...items].map(toInput)
  throw new TypeError(`${caller} needs an array or another iterable, but got ${showValue(items)}.`)
}

/** A delayed object whose value is already there. With `nout` it destructures. */
export function delayedValue<const T extends readonly unknown[]>(
  value: T,
  options: { nout: number },
): DelayedParts<T>
export function delayedValue<T>(value: T, options?: { nout?: undefined }): Delayed<Awaited<T>>
export function delayedValue(
  value: unknown,
  options: { nout?: number | undefined } = {},
): Delayed<unknown> {
  checkOptions(options, { nout: atLeast(0) }, 'delayedValue')
  const input = toInput(value)
  return delayedOf(input instanceof Cell ? input : Cell.of(input), options.nout)
}

/** All the results, in order. It fails with the first error, and observes the later ones. */
export function each<T extends readonly unknown[] | []>(
  items: T,
): Delayed<{ -readonly [Index in keyof T]: Awaited<T[Index]> }>
export function each<T>(items: Iterable<T>): Delayed<Awaited<T>[]>
export function each(items: Iterable<unknown>): Delayed<unknown[]> {
  warnOfStrayOptions(arguments[1], 'each')
  return new Delayed(new Assembly(inputsOf(items, 'each'), (values) => values))
}

function addUp(values: unknown[]): unknown {
  const kind = typeof values[0] === 'bigint' ? 'bigint' : 'number'
  const odd = values.findIndex((value) => typeof value !== kind)
  if (odd >= 0) {
    throw new TypeError(
      `sum adds numbers, or bigints, but item ${odd} is ${showValue(values[odd])}.`,
    )
  }
  return values.length === 0 ? 0 : (values as number[]).reduce((total, value) => total + value)
}

/** The sum of the results, added in order; 0 for none. */
export function sum(items: Iterable<number | PromiseLike<number>>): Delayed<number>
export function sum(items: Iterable<bigint | PromiseLike<bigint>>): Delayed<bigint>
export function sum(items: Iterable<unknown>): Delayed<number> | Delayed<bigint> {
  warnOfStrayOptions(arguments[1], 'sum')
  return new Delayed<number>(new Derived(inputsOf(items, 'sum'), addUp))
}

/**
 * Makes any function take delayed arguments. Unlike a job, it is computed only when its result is
 * wanted.
 *
 * @example
 * const best = lift(Math.max)(score(a), score(b))
 */
export function lift<Args extends unknown[], R>(
  fn: (...args: Args) => R,
): (...args: DelayedArguments<Args>) => Delayed<Awaited<R>> {
  expectFunction(fn, 'lift')
  warnOfStrayOptions(arguments[1], 'lift')
  return (...args) =>
    new Delayed(new Callback('lift', args.map(toInput), (values) => fn(...(values as Args))))
}

/** A template string over delayed values: `` text`${count} files` ``. */
export function text(strings: TemplateStringsArray, ...values: unknown[]): Delayed<string> {
  if (!Array.isArray(strings)) throw new TypeError('text is a template tag: write text`…${d}…`.')
  return new Delayed(
    new Derived(values.map(toInput), (ready) => String.raw({ raw: strings }, ...ready)),
  )
}

import { showValue } from './errors.js'
import { warnOnce } from './log.js'
import { closestName } from './spelling.js'

/** What an option must be, in words, and the test for it. */
export type OptionRule = readonly [expected: string, test: (value: unknown) => boolean]

export const BOOLEAN: OptionRule = ['true or false', (value) => typeof value === 'boolean']
export const TEXT: OptionRule = [
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
]
export const FUNCTION: OptionRule = ['a function', (value) => typeof value === 'function']

export function atLeast(least: number): OptionRule {
  return [
    `a whole number of at least ${least}`,
    (value) => Number.isSafeInteger(value) && (value as number) >= least,
  ]
}

function isRecord(options: unknown): options is object {
  return typeof options === 'object' && options !== null && !Array.isArray(options)
}

function notAnObject(options: unknown, caller: string): string {
  return `The options of ${caller} must be an object, but got ${showValue(options)}.`
}

function noSuchOption(name: string, known: object, caller: string): string {
  const names = Object.keys(known)
  const meant = closestName(name, names)
  const hint = meant === undefined ? '' : ` Did you mean ${meant}?`
  return `${caller} has no option ${name}. It has ${names.join(', ')}.${hint}`
}

/** Refuses unknown options, which are mostly misspelt ones, and values that break their rule. */
export function checkOptions(
  options: unknown,
  rules: Readonly<Record<string, OptionRule>>,
  caller: string,
): void {
  if (!isRecord(options)) throw new TypeError(notAnObject(options, caller))
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) throw new TypeError(noSuchOption(name, rules, caller))
    const [expected, test] = rules[name]!
    if (value !== undefined && !test(value)) {
      throw new TypeError(
        `The option ${name} of ${caller} must be ${expected}, but got ${showValue(value)}.`,
      )
    }
  }
}

/** The names of all of `Options`, as keys. The compiler then notices one that is left out. */
export type OptionNames<Options> = Readonly<Record<keyof Options, true>>

/**
 * Warns once of each option that is not a key of `known`, and goes on. This is for functions that
 * were released without a check, whose callers must keep working. New ones use `checkOptions`.
 */
export function warnOfUnknownOptions(options: unknown, known: object, caller: string): void {
  if (options === undefined || options === null) return
  if (!isRecord(options)) {
    return warnOnce('options', `${notAnObject(options, caller)} It is ignored.`, caller)
  }
  for (const name of Object.keys(options)) {
    if (Object.hasOwn(known, name)) continue
    warnOnce('options', `${noSuchOption(name, known, caller)} The option is ignored.`)
  }
}

/** Warns once if `extra`, an argument after a function's last, looks like options. */
export function warnOfStrayOptions(extra: unknown, caller: string, advice = ''): void {
  if (!isRecord(extra)) return
  const names = Object.keys(extra).join(', ')
  if (names) warnOnce('options', `${caller} takes no options, and ignores ${names}.${advice}`)
}

import { showValue } from '../tasks/index.js'

/** What an option must be, in words, and the test for it. */
export type OptionRule = readonly [expected: string, test: (value: unknown) => boolean]

export const BOOLEAN: OptionRule = ['true or false', (value) => typeof value === 'boolean']
export const TEXT: OptionRule = [
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
]
export const FUNCTION: OptionRule = ['a function', (value) => typeof value === 'function']
export const PRIORITY: OptionRule = [
  'a 32-bit whole number',
  (value) => typeof value === 'number' && (value | 0) === value,
]

export function atLeast(least: number): OptionRule {
  return [
    `a whole number of at least ${least}`,
    (value) => Number.isSafeInteger(value) && (value as number) >= least,
  ]
}

/** Refuses unknown options, which are mostly misspelt ones, and values that break their rule. */
export function checkOptions(
  options: unknown,
  rules: Readonly<Record<string, OptionRule>>,
  caller: string,
): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(
      `The options of ${caller} must be an object, but got ${showValue(options)}.`,
    )
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw new TypeError(
        `${caller} has no option ${name}. It has ${Object.keys(rules).join(', ')}.`,
      )
    }
    const [expected, test] = rules[name]!
    if (value !== undefined && !test(value)) {
      throw new TypeError(
        `The option ${name} of ${caller} must be ${expected}, but got ${showValue(value)}.`,
      )
    }
  }
}

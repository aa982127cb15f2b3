import type { OptionRule } from '../tasks/index.js'

export { atLeast, BOOLEAN, checkOptions, FUNCTION, type OptionRule, TEXT } from '../tasks/index.js'

export const PRIORITY: OptionRule = [
  'a 32-bit whole number',
  (value) => typeof value === 'number' && (value | 0) === value,
]

// A job's error keeps its class, message and fields, which programs compare. Its stack says which
// call it came from.
const BRIEFLY = { depth: 1, breakLength: Infinity, maxArrayLength: 6, maxStringLength: 160 }
const LONGEST_ARGUMENT = 200
const MOST_ARGUMENTS = 8

const jobErrors = new WeakSet<object>()

/** Notes that a job has failed with `error`. */
export function markJobError(error: unknown): void {
  if (typeof error === 'object' && error !== null) jobErrors.add(error)
}

export function isJobError(error: unknown): boolean {
  return jobErrors.has(error as object)
}

function showArgument(argument: unknown): string {
  const { inspect } = require('node:util') as typeof import('node:util')
  try {
    const text = inspect(argument, { ...BRIEFLY, compact: true }).replace(/\s*\n\s*/g, ' ')
    return text.length > LONGEST_ARGUMENT ? `${text.slice(0, LONGEST_ARGUMENT)}…` : text
  } catch {
    return '[unreadable]'
  }
}

function showArguments(args: readonly unknown[]): string {
  const shown = args.slice(0, MOST_ARGUMENTS).map(showArgument)
  if (args.length > MOST_ARGUMENTS) shown.push(`… ${args.length - MOST_ARGUMENTS} more`)
  return `, called with (${shown.join(', ')})`
}

/** Adds a line about the job to the stack of `error`, if it has one. Gives what takes that back. */
export function nameJobIn(
  error: unknown,
  name: string,
  args: readonly unknown[] | undefined,
): (() => void) | undefined {
  const setStack = (value: string): void =>
    void Reflect.defineProperty(error as Error, 'stack', {
      value,
      writable: true,
      configurable: true,
    })
  try {
    const { stack } = error as Error
    if (typeof stack !== 'string') return undefined
    setStack(`${stack}\n    --- in the job ${name}${args ? showArguments(args) : ''} ---`)
    return () => setStack(stack)
  } catch {
    // Anything can be thrown, also null or an object whose getters throw.
    return undefined
  }
}

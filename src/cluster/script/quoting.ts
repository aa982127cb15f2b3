import { ConfigError } from '../errors.js'

/** Text that means only itself, to a shell and to every batch system's directive parser. */
const PLAIN = /^[\p{L}\p{M}\p{N}_@%+=:,./-]+$/u

/** One word of a shell command. */
export function shellWord(text: string): string {
  return PLAIN.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`
}

/** One value in an `#SBATCH` line, where a newline would end the directives and start commands. */
export function slurmWord(text: string, what: string): string {
  if (/\p{Cc}/u.test(text)) {
    throw new ConfigError(
      `${what} ${JSON.stringify(text)} has a control character, which a directive cannot hold.`,
    )
  }
  return PLAIN.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`
}

/** One value in a directive of a system whose quoting differs between versions, or is unknown. */
export function plainWord(text: string, what: string): string {
  if (PLAIN.test(text)) return text
  throw new ConfigError(
    `${what} ${JSON.stringify(text)} cannot be written safely for this batch system. ` +
      'Use only letters, digits and _@%+=:,./- in it.',
  )
}

import { showValue } from './errors.js'

/** Milliseconds, or a string such as `'1.5s'`, `'30m'`, `'1h30m'` or `'1:30:00'`. */
export type Duration = number | string

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }
const TERM = /(\d+(?:\.\d+)?|\.\d+) ?(ms|s|m|h|d) ?/gy
const CLOCK_FACE = /^(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/

/** Rounded to a nanosecond, so that '1.1s' is 1100 and not 1100.0000000000002. */
function scale(amount: string | undefined, unit: number): number {
  return Number((Number(amount ?? 0) * unit).toFixed(6))
}

function parseText(text: string): number | undefined {
  const face = CLOCK_FACE.exec(text)
  if (face) {
    const [, d, h, m, s] = face
    return scale(d, UNITS.d) + scale(h, UNITS.h) + scale(m, UNITS.m) + scale(s, UNITS.s)
  }
  let total = 0
  let read = 0
  for (const [term, amount, unit] of text.matchAll(TERM)) {
    total += scale(amount, UNITS[unit as keyof typeof UNITS])
    read += term.length
  }
  return read > 0 && read === text.length ? total : undefined
}

/**
 * A duration in milliseconds; Infinity is allowed. Throws on a negative, NaN or unreadable one,
 * calling it `what`. `'1:30'` and `'90'` are refused, since their units are anybody's guess.
 */
export function parseDuration(duration: Duration, what = 'A duration'): number {
  if (typeof duration === 'number') {
    if (duration >= 0) return duration
    throw new RangeError(`${what} must be zero or more milliseconds, but got ${duration}.`)
  }
  const parsed = typeof duration === 'string' ? parseText(duration.trim()) : undefined
  if (parsed !== undefined) return parsed
  const Refusal = typeof duration === 'string' ? RangeError : TypeError
  throw new Refusal(
    `${what} must be a number of milliseconds or a string such as '250ms', '1.5s', '1h30m' ` +
      `or '1:30:00', but got ${showValue(duration)}.`,
  )
}

/** Refuses anything that is not a point on a clock. */
export function expectDeadline(deadline: number): void {
  if (typeof deadline === 'number' && !Number.isNaN(deadline)) return
  const Refusal = typeof deadline === 'number' ? RangeError : TypeError
  throw new Refusal(
    `A deadline must be a number such as currentTime() + 1000, but got ${showValue(deadline)}.`,
  )
}

/** How long a cancelled process may clean up before it is killed: `GRAIN_GRACE`, or 5 s. */
export function defaultGrace(): number {
  const setting = process.env.GRAIN_GRACE?.trim()
  if (!setting) return 5000
  // The environment has only strings, so here a bare number is milliseconds.
  return parseDuration(/^\d+(\.\d+)?$/.test(setting) ? Number(setting) : setting, 'GRAIN_GRACE')
}

// Readers for amounts as people write them. Each gives `undefined` for text it cannot read.

const UNIT_SECONDS: [RegExp, number][] = [
  [/^ms$/, 0.001],
  [/^s(ec(ond)?s?)?$/, 1],
  [/^m(in(ute)?s?)?$/, 60],
  [/^h((ou)?rs?)?$/, 3600],
  [/^d(ays?)?$/, 86400],
]

/** Seconds from `90s`, `1h30m` or `2 days`. */
function parseWithUnits(text: string): number | undefined {
  if (!/^(\d+(\.\d+)? *[a-z]+ *)+$/.test(text)) return undefined
  let total = 0
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+) *([a-z]+)/g)) {
    const seconds = UNIT_SECONDS.find(([names]) => names.test(unit))?.[1]
    if (seconds === undefined) return undefined
    total += Number(amount) * seconds
  }
  return total
}

/** Seconds from `M:S`, `H:M:S`, `D-H`, `D-H:M` or `D-H:M:S`. */
function parseClock(text: string): number | undefined {
  const withDays = /^(\d+)-(?:(\d+)(?::(\d+)(?::(\d+))?)?)?$/.exec(text)
  const match = withDays ?? /^()(?:(\d+):)?(\d+):(\d+)$/.exec(text)
  if (!match) return undefined
  return [86400, 3600, 60, 1].reduce((sum, unit, i) => sum + unit * Number(match[i + 1] ?? 0), 0)
}

/** Seconds from a duration with units or colons, or `Infinity` from a word for no limit. */
export function parseSeconds(spelling: string): number | undefined {
  const text = spelling.trim().toLowerCase()
  if (/^(unlimited|infinite|never|-1)$/.test(text)) return Infinity
  if (/^0+$/.test(text)) return 0
  return parseClock(text) ?? parseWithUnits(text)
}

/** As {@link parseSeconds}, and a bare number counts `bareUnit` seconds each. */
export function parseWalltime(spelling: string, bareUnit: number): number | undefined {
  if (/^\d+$/.test(spelling.trim())) return Number(spelling) * bareUnit
  const seconds = parseSeconds(spelling)
  return seconds === undefined ? undefined : Math.ceil(seconds)
}

/** GB from `64`, `64GB`, `500M` or `1.5 TiB`. Units are powers of 1024, as batch systems count. */
export function parseGigabytes(spelling: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) *(?:([kmgt])(?:i?b)?)?$/.exec(spelling.trim().toLowerCase())
  if (!match) return undefined
  return Number(match[1]) * 1024 ** ('kmgt'.indexOf(match[2] ?? 'g') - 2)
}

/** `HH:MM:SS`, which every batch system reads alike. The hours may pass 24. */
export function formatClock(seconds: number): string {
  return [seconds / 3600, (seconds / 60) % 60, seconds % 60]
    .map((part) => String(Math.floor(part)).padStart(2, '0'))
    .join(':')
}

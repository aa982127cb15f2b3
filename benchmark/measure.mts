/** One line of the benchmark's report. */
export interface Row {
  /** What was done, such as `'100,000 tasks spawned and joined'`. */
  work: string
  /** Of `ours` and `peer`, such as `'tasks/s'`. */
  unit: string
  ours: number
  /** Where the peer is ourselves at another size, what sets `ours` apart. */
  oursName?: string
  /** The same work by another library, in the same run. */
  peer?: number
  peerName?: string
  /** How many times better we are than the peer, whichever way the unit points. */
  ratio?: number
  /** The ratio below which the benchmark fails. */
  must?: number
  /** The ratio that we would like. */
  aim?: number
  /** Set where less is better, so that the report says "at most 2x" for a ratio of 0.5. */
  better?: 'higher' | 'lower'
  /** What a reader needs to judge the figures, such as the peer's settings. */
  note?: string
  /** The rounds behind each median. */
  samples?: { ours: number[]; peer: number[] }
}

/** Work that can be timed. `check` throws if a result is wrong, and is not timed. */
export interface Trial<T> {
  run: () => T | PromiseLike<T>
  check: (result: T) => void
}

export const ROUNDS = 5

/** The share of its full size at which work runs. `--scale` sets it for every process. */
export function scale(): number {
  return Number(process.env.BENCH_SCALE ?? 1)
}

/** `count` at the current scale. */
export function scaled(count: number, least = 1): number {
  return Math.max(least, Math.round(count * scale()))
}

/** A number as the report writes it: `100,000`, `12.3` or `0.456`. */
export function figure(value: number): string {
  return value.toLocaleString('en-US', value >= 100 ? WHOLE : THREE_DIGITS)
}

const WHOLE = { maximumFractionDigits: 0 }
const THREE_DIGITS = { maximumSignificantDigits: 3 }

/** The middle value, or the upper of two. */
export function median(values: readonly number[]): number {
  const middle = values.toSorted((a, b) => a - b)[values.length >> 1]
  if (middle === undefined) throw new RangeError('An empty list has no median.')
  return middle
}

/** The median of five runs in milliseconds, after one to warm up. Every result is checked. */
export async function medianTime<T>({ run, check }: Trial<T>): Promise<number> {
  const times: number[] = []
  for (let round = 0; round <= ROUNDS; round++) {
    const start = performance.now()
    const result = await run()
    if (round > 0) times.push(performance.now() - start)
    check(result)
  }
  return median(times)
}

/** How many operations go in a second, where one run does `count` of them. */
export async function medianRate<T>(count: number, trial: Trial<T>): Promise<number> {
  return (count * 1000) / (await medianTime(trial))
}

/** Completes a row with its ratio. For times and sizes, say that `'lower'` is better. */
export function compare(
  row: Omit<Row, 'ratio'> & { peer: number; peerName: string },
  better: 'higher' | 'lower' = 'higher',
): Row {
  return { ...row, better, ratio: better === 'higher' ? row.ours / row.peer : row.peer / row.ours }
}

/** Whether a row misses the ratio that it must reach. One that was never measured does. */
export function fallsShort({ ratio = NaN, must }: Row): boolean {
  return must !== undefined && !(ratio >= must)
}

// The functions that every contender runs.

export function increment(x: number): number {
  return x + 1
}

/** Steps a linear congruential generator. Each step needs the last, so none can be skipped. */
export function churn([seed, steps]: [number, number]): number {
  let state = seed | 0
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 1664525) + 1013904223) | 0
  return state
}

/** Keeps its core busy for that long. With 0 it is a no-op that no scheduler can tell apart. */
export function occupy([x, milliseconds]: [number, number]): number {
  if (milliseconds > 0) {
    const end = performance.now() + milliseconds
    while (performance.now() < end);
  }
  return x + 1
}

/** Changes both ends, which proves that the array was here. */
export function stamp(array: Float64Array): Float64Array {
  array[0]!++
  array[array.length - 1]!++
  return array
}

/** A place in a text. Both numbers count from 1, as in a stack trace. */
export interface Position {
  readonly line: number
  readonly column: number
}

/** Converts between offsets and positions. */
export class LineIndex {
  readonly #starts = [0]

  constructor(text: string) {
    for (const { index, 0: end } of text.matchAll(/\r\n?|[\n\u2028\u2029]/g))
      this.#starts.push(index + end.length)
  }

  offsetOf({ line, column }: Position): number {
    return (this.#starts[line - 1] ?? Infinity) + column - 1
  }

  positionOf(offset: number): Position {
    let [low, high] = [0, this.#starts.length - 1]
    while (low < high) {
      const middle = (low + high + 1) >> 1
      if (this.#starts[middle]! <= offset) low = middle
      else high = middle - 1
    }
    return { line: low + 1, column: offset - this.#starts[low]! + 1 }
  }
}

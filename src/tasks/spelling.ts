/** How many letters must be added, dropped, changed or swapped to turn `from` into `to`. */
function editsBetween(from: string, to: string): number {
  let beforeLast: number[] = []
  let last = Array.from({ length: to.length + 1 }, (_, column) => column)
  for (let row = 1; row <= from.length; row++) {
    const next = [row]
    for (let column = 1; column <= to.length; column++) {
      const change = last[column - 1]! + (from[row - 1] === to[column - 1] ? 0 : 1)
      const isSwap =
        row > 1 &&
        column > 1 &&
        from[row - 1] === to[column - 2] &&
        from[row - 2] === to[column - 1]
      const swap = isSwap ? beforeLast[column - 2]! + 1 : Infinity
      next.push(Math.min(change, swap, last[column]! + 1, next[column - 1]! + 1))
    }
    beforeLast = last
    last = next
  }
  return last[to.length]!
}

/** The one of `names` that `word` is most likely a slip for, if any is close. */
export function closestName(word: string, names: readonly string[]): string | undefined {
  let closest: string | undefined
  let fewest = Math.floor(Math.max(word.length, 3) / 3) + 1
  for (const name of names) {
    const edits = editsBetween(word.toLowerCase(), name.toLowerCase())
    if (edits >= fewest) continue
    closest = name
    fewest = edits
  }
  return closest
}

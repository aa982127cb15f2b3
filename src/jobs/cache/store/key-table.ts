/** Each slot has two words of a key, the number of a segment, and an offset. Segment 0 is none. */
const WORDS = 4
const MAX_LOAD = 0.75

/**
 * Where the records are whose keys start with the same 8 bytes. It is an open hash table in one
 * typed array, since a Map would take ten times the memory and hold no more than 16 million.
 */
export class KeyTable {
  private slots = new Uint32Array(1024 * WORDS)
  private count = 0

  /** Makes room for `more` entries. */
  reserve(more: number): void {
    const old = this.slots
    let length = old.length
    while (this.count + more > (length / WORDS) * MAX_LOAD) length *= 2
    if (length === old.length) return
    this.slots = new Uint32Array(length)
    for (let at = 0; at < old.length; at += WORDS) {
      if (old[at + 2] !== 0) this.place(old[at]!, old[at + 1]!, old[at + 2]!, old[at + 3]!)
    }
  }

  /** Adds the key that starts at `bytes[start]`. */
  add(bytes: Buffer, start: number, segment: number, offset: number): void {
    this.reserve(1)
    this.count++
    this.place(bytes.readUInt32LE(start), bytes.readUInt32LE(start + 4), segment, offset)
  }

  find(key: Buffer): [segment: number, offset: number][] {
    const { slots } = this
    const [first, second] = [key.readUInt32LE(0), key.readUInt32LE(4)]
    const found: [number, number][] = []
    for (let at = this.home(first); slots[at + 2] !== 0; at = (at + WORDS) % slots.length) {
      if (slots[at] === first && slots[at + 1] === second)
        found.push([slots[at + 2]!, slots[at + 3]!])
    }
    return found
  }

  private home(word: number): number {
    return (word & (this.slots.length / WORDS - 1)) * WORDS
  }

  private place(first: number, second: number, segment: number, offset: number): void {
    const { slots } = this
    let at = this.home(first)
    while (slots[at + 2] !== 0) at = (at + WORDS) % slots.length
    slots[at] = first
    slots[at + 1] = second
    slots[at + 2] = segment
    slots[at + 3] = offset
  }
}

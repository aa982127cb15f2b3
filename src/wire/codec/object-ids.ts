const SCANNED = 24
/** A Map holds at most 2^24 entries. */
const MAP_CAPACITY = 2 ** 23

/** Numbers the objects of one value in the order met. For a few, a scan beats hashing. */
export class ObjectIds {
  count = 0
  readonly #first: (object | undefined)[] = []
  #later: Map<object, number>[] = []

  /** The id of an object met before. Otherwise -1, and the object takes the next id. */
  visit(object: object): number {
    const first = this.#first
    if (this.count === 0) {
      first[this.count++] = object
      return -1
    }
    const scanned = Math.min(this.count, SCANNED)
    for (let id = 0; id < scanned; id++) if (first[id] === object) return id
    if (scanned < SCANNED) {
      first[this.count++] = object
      return -1
    }
    for (const map of this.#later) {
      const id = map.get(object)
      if (id !== undefined) return id
    }
    const map = (this.#later[Math.floor(this.count / MAP_CAPACITY)] ??= new Map())
    map.set(object, this.count++)
    return -1
  }

  /** Forgets all but the first `count` objects. */
  truncate(count: number): void {
    for (let id = Math.min(this.count, SCANNED); id > count;) this.#first[--id] = undefined
    if (this.count > SCANNED && count === 0) this.#later = []
    else if (this.count > SCANNED) {
      for (const map of this.#later) for (const [key, id] of map) if (id >= count) map.delete(key)
    }
    this.count = count
  }
}

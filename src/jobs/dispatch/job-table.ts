const PAGE_SIZE = 256

interface Page<T> {
  readonly number: number
  readonly items: (T | undefined)[]
  size: number
}

/**
 * Items by an id that counts up. Jobs come and go nearly in order, so pages of neighbours are
 * several times faster than a Map, which also could not hold more than 2^24.
 */
export class JobTable<T> {
  size = 0
  private readonly pages = new Map<number, Page<T>>()
  private newest: Page<T> = { number: -1, items: [], size: 0 }
  private lastRead = this.newest

  /** `id` is above every earlier one. */
  add(id: number, item: T): void {
    const number = Math.floor(id / PAGE_SIZE)
    if (number !== this.newest.number) {
      if (this.newest.size === 0) this.pages.delete(this.newest.number)
      this.newest = { number, items: Array<T | undefined>(PAGE_SIZE).fill(undefined), size: 0 }
      this.pages.set(number, this.newest)
    }
    this.newest.items[id % PAGE_SIZE] = item
    this.newest.size++
    this.size++
  }

  get(id: number): T | undefined {
    return this.pages.get(Math.floor(id / PAGE_SIZE))?.items[id % PAGE_SIZE]
  }

  /** Removes an item, and gives it. */
  take(id: number): T | undefined {
    const number = Math.floor(id / PAGE_SIZE)
    const page = number === this.lastRead.number ? this.lastRead : this.pages.get(number)
    const item = page?.items[id % PAGE_SIZE]
    if (page === undefined || item === undefined) return undefined
    page.items[id % PAGE_SIZE] = undefined
    this.lastRead = page
    this.size--
    if (--page.size === 0 && page !== this.newest) this.pages.delete(number)
    return item
  }

  /** Oldest first. */
  values(): T[] {
    return [...this.pages.values()].flatMap(({ items }) =>
      items.filter((item) => item !== undefined),
    )
  }
}

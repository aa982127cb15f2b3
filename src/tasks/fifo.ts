/** A first-in first-out queue. `Array.shift` takes linear time once an array is large. */
export class Fifo<T> {
  private items: (T | undefined)[] = []
  private head = 0

  get size(): number {
    return this.items.length - this.head
  }

  /** The oldest item, left in place. The queue must not be empty. */
  get first(): T {
    return this.items[this.head] as T
  }

  push(item: T): void {
    this.items.push(item)
  }

  /** The oldest item. The queue must not be empty. */
  shift(): T {
    const item = this.items[this.head] as T
    this.items[this.head++] = undefined
    if (this.head >= 1024 && this.head * 2 >= this.items.length) {
      this.items = this.items.slice(this.head)
      this.head = 0
    }
    return item
  }

  clear(): void {
    this.items = []
    this.head = 0
  }
}

const BRAND = Symbol('brand')

/** The base of this package's errors. `instanceof` holds across two copies of the package. */
export class GrainError extends Error {
  declare private static [BRAND]: symbol

  /** Names a subclass and brands its instances: `static { this.identify('Name') }`. */
  protected static identify(name: string): void {
    const brand = Symbol.for(`grain-scheduler.${name}`)
    Object.defineProperty(this, BRAND, { value: brand })
    Object.defineProperties(this.prototype, {
      name: { value: name, writable: true, configurable: true },
      [brand]: { value: true },
    })
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    // A user's subclass inherits the brand, but must not claim its parent's instances.
    if (!Object.hasOwn(this, BRAND)) return Function.prototype[Symbol.hasInstance].call(this, value)
    return typeof value === 'object' && value !== null && this[BRAND] in value
  }

  static {
    this.identify('GrainError')
  }
}

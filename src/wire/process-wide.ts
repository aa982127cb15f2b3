/**
 * State that every copy of this package in a thread shares. A runner may be started from one copy
 * while the user's modules import another, and both must see the same definitions and types.
 * The key carries a version: change it whenever the shape of the state changes.
 */
export function processWide<T>(key: `${string}.v${number}`, create: () => T): T {
  const holder = globalThis as Record<symbol, unknown>
  const symbol = Symbol.for(`grain-scheduler.${key}`)
  if (!(symbol in holder)) Object.defineProperty(holder, symbol, { value: create() })
  return holder[symbol] as T
}

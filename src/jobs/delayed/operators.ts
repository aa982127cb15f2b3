// What the methods of `Delayed` compute. Each takes its operands as one array.
import { showValue } from '../../tasks/index.js'

type Operator = (operands: unknown[]) => unknown

/** JavaScript's operators decide by the operands' real types; `number` only quiets the compiler. */
function operator(compute: (a: number, b: number) => unknown): Operator {
  return (operands) => compute(operands[0] as number, operands[1] as number)
}

/** Bitwise, except that booleans stay booleans. */
function logical(compute: (a: number, b: number) => number): Operator {
  return operator((a, b) =>
    typeof a === 'boolean' && typeof b === 'boolean' ? Boolean(compute(a, b)) : compute(a, b),
  )
}

function withEntry(container: unknown, key: unknown, value: unknown): unknown {
  if (container instanceof Map) return new Map(container).set(key, value)
  if (typeof container !== 'object' || container === null) {
    throw new TypeError(
      `set needs an object, an array or a Map, but the value is ${showValue(container)}.`,
    )
  }
  if (ArrayBuffer.isView(container)) {
    // A Buffer's own `slice` does not copy.
    return Object.assign(Uint8Array.prototype.slice.call(container), { [key as number]: value })
  }
  const copy: object = Array.isArray(container)
    ? container.slice()
    : Object.setPrototypeOf({ ...container }, Object.getPrototypeOf(container))
  if (Array.isArray(copy) && key === 'length') return Object.assign(copy, { length: value })
  // Defined rather than assigned, so that a key such as `__proto__` stays a key.
  const property = { value, writable: true, enumerable: true, configurable: true }
  return Object.defineProperty(copy, key as PropertyKey, property)
}

export const OPERATORS = {
  add: operator((a, b) => a + b),
  sub: operator((a, b) => a - b),
  mul: operator((a, b) => a * b),
  div: operator((a, b) => a / b),
  mod: operator((a, b) => a % b),
  pow: operator((a, b) => a ** b),
  neg: operator((a) => -a),
  abs: operator((a) => (typeof a === 'bigint' ? (a < 0 ? -a : a) : Math.abs(a))),
  and: logical((a, b) => a & b),
  or: logical((a, b) => a | b),
  xor: logical((a, b) => a ^ b),
  not: operator((a) => (typeof a === 'boolean' ? !a : ~a)),
  shl: operator((a, b) => a << b),
  shr: operator((a, b) => a >> b),
  eq: operator((a, b) => a === b),
  ne: operator((a, b) => a !== b),
  lt: operator((a, b) => a < b),
  le: operator((a, b) => a <= b),
  gt: operator((a, b) => a > b),
  ge: operator((a, b) => a >= b),
  get: ([container, key]) =>
    container instanceof Map
      ? container.get(key)
      : (container as Record<string, unknown>)[key as string],
  set: ([container, key, value]) => withEntry(container, key, value),
  call: ([target, name, ...args]) => {
    const method = (target as Record<string, unknown> | undefined)?.[name as string]
    if (typeof method === 'function') return Reflect.apply(method, target, args)
    throw new TypeError(`${showValue(target)} has no method ${String(name)}.`)
  },
} satisfies Record<string, Operator>

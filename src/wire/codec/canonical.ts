import { ByteWriter } from './byte-writer.js'
import { bytesOf, isDense, kindOf } from './kinds.js'
import { valueLimits } from './limits.js'
import { Refusal, tooDeep, tooLarge, unsupported } from './refusal.js'
import { typeWithPrototype } from './registry.js'

/** The first byte of every canonical encoding. Stored keys depend on each byte written here. */
const CANONICAL_VERSION = 1

/**
 * Bytes that depend only on what a value is, for keys. The order of an object's keys, the sharing
 * of its parts and an error's stack make no difference. The order of a Map or a Set does. This
 * format is separate from the one that values travel in, so that the other is free to change.
 *
 * @throws SerializationError for whatever `encodeValue` refuses.
 */
export function encodeCanonical(value: unknown, rootName = 'value'): Buffer {
  const encoder = new CanonicalEncoder()
  encoder.writer.u8(CANONICAL_VERSION)
  try {
    encoder.value(value)
  } catch (thrown) {
    throw Refusal.from(thrown).toError(rootName)
  }
  return encoder.writer.take()
}

class CanonicalEncoder {
  readonly writer = new ByteWriter()
  readonly #limits = valueLimits()
  /** The objects that hold the current one, each with its depth. */
  readonly #ancestors = new Map<object, number>()

  value(value: unknown): void {
    if (typeof value === 'string') this.#blob('s', Buffer.from(value, 'utf16le'))
    else if (typeof value === 'bigint') this.#blob('i', Buffer.from(value.toString(16)))
    else if (typeof value === 'boolean') this.#head('b', Number(value))
    else if (value === undefined || value === null) this.#head('u', Number(value === null))
    // NaN has many bit patterns.
    else if (Number.isNaN(value)) this.#head('n', 0)
    else if (typeof value === 'number') {
      this.#head('n', 1)
      this.writer.f64(value)
    } else if (typeof value === 'object') this.#object(value)
    else throw unsupported(value)
  }

  #head(letter: string, count: number): void {
    if (this.writer.length > this.#limits.size) throw tooLarge()
    this.writer.u8(letter.charCodeAt(0))
    this.writer.varint(count)
  }

  #blob(letter: string, bytes: Uint8Array): void {
    if (this.writer.length + bytes.length > this.#limits.size) throw tooLarge()
    this.#head(letter, bytes.length)
    this.writer.append(bytes)
  }

  #object(value: object): void {
    const depth = this.#ancestors.size
    const cycle = this.#ancestors.get(value)
    if (cycle !== undefined) return this.#head('^', depth - cycle)
    if (depth >= this.#limits.depth) throw tooDeep()
    this.#ancestors.set(value, depth)
    this.#contents(value, Object.getPrototypeOf(value) as object | null)
    this.#ancestors.delete(value)
  }

  #contents(value: object, prototype: object | null): void {
    if (prototype === null) return this.#fields('o', value, Object.keys(value))
    const type = typeWithPrototype(prototype)
    if (type) {
      this.#blob('T', Buffer.from(type.name))
      return this.#child(type.codec.encode(value), (path) => path.step(`<encoded ${type.name}>`))
    }
    switch (kindOf(value, prototype)) {
      case 'object':
        return this.#fields('o', value, Object.keys(value))
      case 'array':
        return this.#array(value as unknown[])
      case 'map':
        return this.#map([...(value as Map<unknown, unknown>)])
      case 'set':
        this.#head('S', (value as Set<unknown>).size)
        return [...(value as Set<unknown>)].forEach((item, index) =>
          this.#child(item, (path) => path.step(`.values()[${index}]`)),
        )
      case 'date':
        this.#head('D', 0)
        return this.value((value as Date).getTime())
      case 'regexp':
        this.#head('R', 0)
        return this.value(`/${(value as RegExp).source}/${(value as RegExp).flags}`)
      case 'boxed':
        this.#head('B', 0)
        return this.value(value.valueOf())
      case 'buffer':
        return this.#blob('y', new Uint8Array(value as ArrayBuffer))
      case 'view':
        this.#blob('V', Buffer.from(prototype.constructor.name))
        return this.#blob('y', bytesOf(value as ArrayBufferView))
      case 'error': {
        const keys = new Set(['name', 'message', ...Object.getOwnPropertyNames(value)])
        keys.delete('stack')
        return this.#fields('E', value, [...keys])
      }
      case undefined:
        throw unsupported(value)
    }
  }

  #array(array: readonly unknown[]): void {
    if (!isDense(array)) return this.#fields('h', array, ['length', ...Object.keys(array)])
    this.#head('a', array.length)
    array.forEach((item, index) => this.#child(item, (path) => path.property(index)))
  }

  #map(entries: readonly (readonly [unknown, unknown])[]): void {
    this.#head('M', entries.length)
    entries.forEach(([key, item], index) => {
      this.#child(key, (path) => path.step(`.keys()[${index}]`))
      this.#child(item, (path) => path.mapValue(key, index))
    })
  }

  #fields(letter: string, object: object, keys: string[]): void {
    this.#head(letter, keys.length)
    for (const key of keys.sort()) {
      this.value(key)
      this.#child(Reflect.get(object, key), (path) => path.property(key))
    }
  }

  #child(value: unknown, locate: (path: Refusal) => Refusal): void {
    try {
      this.value(value)
    } catch (thrown) {
      throw locate(Refusal.from(thrown))
    }
  }
}

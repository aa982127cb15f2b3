import { type OptionNames, showValue, warnOnce } from '../tasks/index.js'

/** The encodings of text files. */
export type Encoding = 'utf-8' | 'utf8' | 'utf-16le' | 'utf16le' | 'utf-16be' | 'latin1'

/** How bytes and text turn into each other. */
export interface TextOptions {
  /** By default UTF-8, or UTF-16 where a byte-order mark says so. */
  encoding?: Encoding | undefined
  /** Bytes that are not valid text throw by default. `'replace'` reads them as U+FFFD. */
  errors?: 'strict' | 'replace' | undefined
  /** By default `\r\n` and `\r` are read as `\n`. `'keep'` leaves them as they are. */
  newline?: 'translate' | 'keep' | undefined
}

export const TEXT_OPTIONS: OptionNames<TextOptions> = {
  encoding: true,
  errors: true,
  newline: true,
}

/** Any other value acts as the first of `choices`, which is the default. */
function warnOfUnknownChoice(name: string, value: unknown, choices: [string, string]): void {
  if (value === undefined || choices.includes(value as string)) return
  const [usual, other] = choices
  warnOnce(
    'options',
    `The option ${name} of a text file must be '${usual}' or '${other}', but got ${showValue(value)}. It is ignored.`,
  )
}

type Canonical = 'utf-8' | 'utf-16le' | 'utf-16be' | 'latin1'

const CANONICAL = new Map<string, Canonical>([
  ['utf8', 'utf-8'],
  ['utf16le', 'utf-16le'],
  ['utf16be', 'utf-16be'],
  ['latin1', 'latin1'],
])

const MARKS: [Canonical, Buffer][] = [
  ['utf-8', Buffer.of(0xef, 0xbb, 0xbf)],
  ['utf-16le', Buffer.of(0xff, 0xfe)],
  ['utf-16be', Buffer.of(0xfe, 0xff)],
]

const LF = 0x0a
const CR = 0x0d

/**
 * Finds lines and characters among bytes, and decodes only whole ones. A file therefore always
 * stands at an exact byte, wherever its chunks happen to end.
 */
export class TextCodec {
  #encoding: Canonical
  #decoder: InstanceType<typeof TextDecoder> | undefined
  readonly #options: TextOptions
  readonly #file: string

  constructor(given: TextOptions | Encoding, file: string) {
    const options = typeof given === 'string' ? { encoding: given } : given
    const encoding = CANONICAL.get((options.encoding ?? 'utf8').toLowerCase().replace('-', ''))
    if (!encoding) {
      throw new RangeError(
        `The encoding must be utf-8, utf-16le, utf-16be or latin1, but got ` +
          `${showValue(options.encoding)}. For another, read bytes and use a TextDecoder.`,
      )
    }
    this.#encoding = encoding
    const { errors, newline } = options
    warnOfUnknownChoice('errors', errors, ['strict', 'replace'])
    warnOfUnknownChoice('newline', newline, ['translate', 'keep'])
    this.#options = { encoding: options.encoding, errors, newline }
    this.#file = file
  }

  get #unit(): number {
    return this.#encoding.startsWith('utf-16') ? 2 : 1
  }

  /** Whether a file's first bytes are too few to tell if they are a byte-order mark. */
  mayBecomeMark(head: Buffer): boolean {
    return MARKS.some(
      ([, mark]) => head.length < mark.length && head.equals(mark.subarray(0, head.length)),
    )
  }

  /** Takes the encoding from the byte-order mark that begins a file, and gives the mark's length. */
  readMark(head: Buffer): number {
    const found = MARKS.find(([, mark]) => mark.equals(head.subarray(0, mark.length)))
    if (!found || (this.#options.encoding && found[0] !== this.#encoding)) return 0
    if (found[0] !== this.#encoding) this.#decoder = undefined
    this.#encoding = found[0]
    return found[1].length
  }

  encode(text: string): Buffer {
    if (typeof text !== 'string') {
      throw new TypeError(
        `${this.#file} takes text, but got ${showValue(text)}. Write bytes in a 'b' mode, or with writeBytes.`,
      )
    }
    if (this.#encoding === 'utf-16be') return Buffer.from(text, 'utf16le').swap16()
    const foreign = this.#encoding === 'latin1' && /[\u0100-\u{10ffff}]/u.exec(text)
    if (foreign)
      throw new RangeError(`Cannot write '${foreign[0]}' to ${this.#file} in latin1. Use utf-8.`)
    return Buffer.from(text, this.#encoding)
  }

  decode(bytes: Buffer): string {
    const text = this.#encoding === 'latin1' ? bytes.toString('latin1') : this.#decodeUnicode(bytes)
    return this.#options.newline === 'keep' || !text.includes('\r')
      ? text
      : text.replace(/\r\n?/g, '\n')
  }

  /** Where the first line ends, or `undefined` if that takes more bytes to tell. */
  lineEnd(bytes: Buffer): number | undefined {
    const unit = this.#unit
    for (let at = 0; at + unit <= bytes.length; at += unit) {
      const code = unit === 1 ? bytes[at] : this.#codeAt(bytes, at)
      if (code === LF) return at + unit
      if (code === CR) return this.#afterReturn(bytes, at)
    }
    return undefined
  }

  /** Where the first `count` characters end, or `undefined` if that takes more bytes to tell. */
  charactersEnd(bytes: Buffer, count: number): number | undefined {
    let at = 0
    for (let left = count; left > 0; left--) {
      const next = this.#afterCharacter(bytes, at)
      if (next === undefined || next > bytes.length) return undefined
      at = next
    }
    return at
  }

  #codeAt(bytes: Buffer, at: number): number | undefined {
    if (this.#unit === 1) return bytes[at]
    if (at + 2 > bytes.length) return undefined
    return this.#encoding === 'utf-16le' ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at)
  }

  #afterReturn(bytes: Buffer, at: number): number | undefined {
    const following = this.#codeAt(bytes, at + this.#unit)
    return following === undefined ? undefined : at + this.#unit * (following === LF ? 2 : 1)
  }

  #afterCharacter(bytes: Buffer, at: number): number | undefined {
    const code = this.#codeAt(bytes, at)
    if (code === undefined) return undefined
    if (code === CR && this.#options.newline !== 'keep') return this.#afterReturn(bytes, at)
    if (this.#unit === 2) return at + (code >= 0xd800 && code < 0xdc00 ? 4 : 2)
    if (this.#encoding === 'latin1' || code < 0xc0) return at + 1
    const end = at + (code < 0xe0 ? 2 : code < 0xf0 ? 3 : 4)
    // A damaged sequence must not swallow the start of the next character.
    for (let next = at + 1; next < end; next++) {
      if (((bytes[next] ?? 0x80) & 0xc0) !== 0x80) return next
    }
    return end
  }

  #decodeUnicode(bytes: Buffer): string {
    const fatal = this.#options.errors !== 'replace'
    this.#decoder ??= new TextDecoder(this.#encoding, { fatal, ignoreBOM: true })
    try {
      return this.#decoder.decode(bytes)
    } catch (cause) {
      if (!(cause instanceof TypeError)) throw cause
      throw new TypeError(
        `${this.#file} is not valid ${this.#encoding}. Give its encoding, as in ` +
          `{ encoding: 'latin1' }, or pass { errors: 'replace' }.`,
        { cause },
      )
    }
  }
}

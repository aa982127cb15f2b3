import { ConfigError } from '../errors.js'

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes
  // A TOML file begins with an ASCII character, so a zero beside it marks UTF-16 without a BOM.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be'
  return 'utf-8'
}

/** A configuration file's text, without a BOM and with `\n` for every line ending. */
export function decodeConfig(bytes: Uint8Array, file: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r+\n|\r/g, '\n')
  if (text.includes('\0')) {
    throw new ConfigError(`${file} is not text in UTF-8 or UTF-16. Save it as UTF-8.`)
  }
  // Bytes of a legacy code page do no harm in a comment. In a value they would be a wrong path.
  const damaged = text.split('\n').findIndex((line) => /^(?!\s*#).*\uFFFD/s.test(line))
  if (damaged >= 0) {
    throw new ConfigError(`${file}: line ${damaged + 1} is not valid UTF-8. Save it as UTF-8.`)
  }
  return text
}

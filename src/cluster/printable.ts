import type * as Util from 'node:util'

/** Names come from users and from other machines, and must not drive the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n]/gu,
    (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  )
}

/** What another program printed, without its colours and cursor movements, for quoting. */
export function plainOutput(text: string): string {
  const { stripVTControlCharacters } = require('node:util') as typeof Util
  return printable(
    stripVTControlCharacters(text)
      .replace(/\r+\n?/g, '\n')
      .replaceAll('\t', '  '),
  )
}

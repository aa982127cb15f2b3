import { mkdtempSync } from 'node:fs'
import { join, resolve } from 'node:path'

/** Leaves room for the folder's and a socket's name within the 103 bytes of a socket's path. */
const LONGEST_BASE = 60

/** Makes a temporary folder for Unix sockets, which only this user can enter. */
export function makeSocketFolder(prefix: string): string {
  const preferred = resolve(process.env.TMPDIR || '/tmp')
  const base = Buffer.byteLength(preferred) <= LONGEST_BASE ? preferred : '/tmp'
  return mkdtempSync(join(base, prefix))
}

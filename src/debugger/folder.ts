// The root's private folder: the terminal's socket, and a mark for each thread that is paused.
// Marks are files so that any process can read them at once, even while the root is paused.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { makeSocketFolder } from '../wire/socket-folder.js'

const marksIn = (folder: string): string => join(folder, 'paused')

/** The name carries the version of what is said over it. */
export function socketIn(folder: string): string {
  return join(folder, 'terminal.v1')
}

/** Only this user can enter it. */
export function makeFolder(): string {
  const folder = makeSocketFolder('grain-debug-')
  fs.mkdirSync(marksIn(folder))
  return folder
}

export function removeFolder(folder: string): void {
  // Node 24 gives up without a word if a mark vanishes under it.
  for (let tries = 0; tries < 5 && fs.existsSync(folder); tries++)
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 2 })
}

/** On another machine the path leads nowhere, or to what somebody else has put there. */
export function isWithinReach(folder: string): boolean {
  try {
    const stats = fs.lstatSync(folder)
    return stats.isDirectory() && stats.uid === process.getuid?.()
  } catch {
    return false
  }
}

/** `mark` begins with the process's id. */
export function addMark(folder: string, mark: string): void {
  fs.writeFileSync(join(marksIn(folder), mark), '')
}

export function removeMark(folder: string, mark: string): void {
  fs.rmSync(join(marksIn(folder), mark), { force: true })
}

function isAlive(mark: string): boolean {
  try {
    return process.kill(Number.parseInt(mark), 0)
  } catch {
    return false
  }
}

/** The milliseconds since the last mark was removed, which are 0 only while there is one. */
export function sinceLastPause(folder: string): number {
  try {
    if (fs.readdirSync(marksIn(folder)).some(isAlive)) return 0
    return Math.max(1, Date.now() - fs.statSync(marksIn(folder)).mtimeMs)
  } catch {
    return Infinity
  }
}

import { fstatSync, statSync } from 'node:fs'
import { detached } from '../tasks/index.js'

let isOutliving: boolean | undefined

function kindOf(descriptor: number): 'terminal' | 'file' | 'other' {
  // Node keeps the last plain `stat` in a buffer that `realpathSync` reads too. After one of a pipe,
  // that stops following links, and a module is loaded twice. Big integers have their own buffer.
  const stats = fstatSync(descriptor, { bigint: true })
  if (stats.isFile()) return 'file'
  return stats.isCharacterDevice() && stats.rdev !== statSync('/dev/null', { bigint: true }).rdev
    ? 'terminal'
    : 'other'
}

/** Node undoes `nohup` as it starts, so the only sign of it is that the streams are off the terminal. */
function isOffTerminal(): boolean {
  let streams: string[]
  try {
    streams = [0, 1, 2].map(kindOf)
  } catch {
    // The program has closed one of them, which says nothing of how it was started.
    return false
  }
  const [input, output, errors] = streams
  if (output === 'terminal' || errors === 'terminal') return false
  // Linux's nohup takes the input off the terminal too, while that of macOS leaves it alone.
  return input !== 'terminal' || (process.platform !== 'linux' && output === 'file')
}

/**
 * Lets a process that `nohup` started outlive its terminal, and says whether this is one. That holds
 * for the rest of its life, also between two missions.
 */
export function outliveHangUp(): boolean {
  if (isOutliving !== undefined) return isOutliving
  isOutliving = isOffTerminal()
  if (isOutliving) detached(() => process.on('SIGHUP', () => {}))
  return isOutliving
}

import { fstatSync, statSync } from 'node:fs'
import { detached } from '../tasks/index.js'

let hasDecided = false

function kindOf(descriptor: number): 'terminal' | 'file' | 'other' {
  // Node keeps the last plain `stat` in a buffer that `realpathSync` reads too. After one of a pipe,
  // that stops following links, and a module is loaded twice. Big integers have their own buffer.
  const stats = fstatSync(descriptor, { bigint: true })
  if (stats.isFile()) return 'file'
  return stats.isCharacterDevice() && stats.rdev !== statSync('/dev/null', { bigint: true }).rdev
    ? 'terminal'
    : 'other'
}

/**
 * Lets a process that `nohup` started outlive its terminal. Node undoes `nohup` as it starts, and
 * leaves no trace of it, so the sign is that the process's streams have been led off the terminal.
 * That holds for the rest of its life, also between two missions.
 */
export function outliveHangUp(): void {
  if (hasDecided) return
  hasDecided = true
  let streams: string[]
  try {
    streams = [0, 1, 2].map(kindOf)
  } catch {
    // The program has closed one of them, which says nothing of how it was started.
    return
  }
  const [input, output, errors] = streams
  if (output === 'terminal' || errors === 'terminal') return
  // Linux's nohup takes the input off the terminal too, while that of macOS leaves it alone.
  if (input === 'terminal' && (process.platform === 'linux' || output !== 'file')) return
  detached(() => process.on('SIGHUP', () => {}))
}

import { fstatSync, readFileSync, statSync } from 'node:fs'
import { basename } from 'node:path'
import { addon } from '../native/addon.js'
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

/** Whether the streams are as `nohup` leaves them. */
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

function parentIgnoresHangUp(): boolean {
  try {
    // SIGHUP is the lowest bit of the mask.
    return /^SigIgn:\s*\w*[13579bdf]$/m.test(readFileSync(`/proc/${process.ppid}/status`, 'latin1'))
  } catch {
    return false
  }
}

/** Node undoes `nohup` as it starts, so this has to go by the traces that are left. */
function isUnderNohup(): boolean {
  if (!isOffTerminal()) return false
  if (process.listenerCount('SIGHUP') === 0) return addon().mayHaveIgnoredHangUp()
  // A listener has wiped out the trace that the addon reads. One of ours beside it would keep it
  // from raising the signal again, so that takes proof. Shells put their command's path in `_`.
  return basename(process.env._ ?? '') === 'nohup' || parentIgnoresHangUp()
}

/**
 * Lets a process that `nohup` started outlive its terminal, and says whether this is one. That holds
 * for the rest of its life, also between two missions.
 */
export function outliveHangUp(): boolean {
  if (isOutliving !== undefined) return isOutliving
  isOutliving = isUnderNohup()
  if (isOutliving) detached(() => process.on('SIGHUP', () => {}))
  return isOutliving
}

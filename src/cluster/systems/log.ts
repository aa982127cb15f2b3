import { openFile, Path } from '../../fs/index.js'
import { rethrowIfCancelled } from '../../tasks/index.js'
import { BatchError, messageOf } from '../errors.js'

const TAIL_BYTES = 16 * 1024

/** Slurm accepts a job whose log has no folder, and then fails it without a word. */
export async function makeLogFolder(logFile: string | undefined): Promise<void> {
  if (logFile === undefined) return
  try {
    await new Path(logFile).parent.mkdir({ parents: true, existOk: true })
  } catch (cause) {
    rethrowIfCancelled(cause)
    throw new BatchError(
      `Cannot make the folder of the log ${logFile}: ${messageOf(cause)}. Choose another log_file.`,
      { cause },
    )
  }
}

/** The last lines of a job's log, or a remark in parentheses on why there are none. */
export async function logTail(logFile: string | undefined, lines = 20): Promise<string> {
  if (logFile === undefined) return '(the batch system chose where the log goes)'
  if (logFile === '/dev/null') return '(the log was thrown away)'
  try {
    const bytes = await openFile(logFile, 'rb', async (file) => {
      await file.seek(Math.max(0, (await file.seek(0, 'end')) - TAIL_BYTES))
      return file.read(TAIL_BYTES)
    })
    return bytes.toString().trimEnd().split('\n').slice(-lines).join('\n') || '(the log is empty)'
  } catch (error) {
    rethrowIfCancelled(error)
    return `(the log cannot be read: ${messageOf(error)})`
  }
}

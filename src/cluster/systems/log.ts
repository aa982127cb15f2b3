import { existsSync } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { openFile, Path } from '../../fs/index.js'
import { rethrowIfCancelled } from '../../tasks/index.js'
import { BatchError, messageOf } from '../errors.js'
import { plainOutput } from '../printable.js'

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

/** The log of a job that has run, with Slurm's `%N` filled in as far as that can be known. */
export async function findLog(
  logFile: string | undefined,
  node: string | undefined,
): Promise<string | undefined> {
  if (!logFile?.includes('%N') || existsSync(logFile)) return logFile
  const named = node === undefined ? logFile : logFile.replaceAll('%N', node)
  if (existsSync(named)) return named
  // Slurm writes the host's name, which need not be its own name for the node.
  const parts = basename(logFile).split('%N')
  const escaped = parts.map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'))
  const pattern = new RegExp(`^${escaped.join('[\\w-]+')}$`)
  const names = await readdir(dirname(logFile)).catch(() => [])
  const [only, another] = names.filter((name) => pattern.test(name))
  return only && !another ? join(dirname(logFile), only) : named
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
    const text = plainOutput(bytes.toString()).trimEnd()
    return text.split('\n').slice(-lines).join('\n') || '(the log is empty)'
  } catch (error) {
    rethrowIfCancelled(error)
    return `(the log cannot be read: ${messageOf(error)})`
  }
}

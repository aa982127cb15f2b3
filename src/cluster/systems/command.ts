import { moveOnAfter, rethrowIfCancelled, runProcess } from '../../tasks/index.js'
import { BatchError, messageOf } from '../errors.js'
import { plainOutput } from '../printable.js'
import { commandEnvironment } from './environment.js'

export interface Answer {
  stdout: string
  stderr: string
  exitCode: number
}

/** Runs one of a batch system's commands, and resolves whatever its exit status. */
export type Ask = (command: string, args: readonly string[]) => Promise<Answer>

export function commandRunner(env: NodeJS.ProcessEnv, cwd?: string, seconds = 120): Ask {
  // runProcess lays its variables over ours, so those that must not pass have to be named.
  const none = Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined]))
  const options = { cwd, env: { ...none, ...commandEnvironment(env) }, check: false }
  return async (command, args) => {
    const { value } = await moveOnAfter(seconds * 1000, async () => {
      try {
        return await runProcess(command, args, options)
      } catch (cause) {
        rethrowIfCancelled(cause)
        const advice = 'Check that `system` in the configuration is right for this machine.'
        throw new BatchError(`${messageOf(cause)}\n${advice}`, { cause })
      }
    })
    if (value) return value
    throw new BatchError(`${command} gave no answer in ${seconds} s. Is the batch system up?`)
  }
}

/** The error for a command that failed, in the command's own words. */
export function refusal(command: string, { stdout, stderr, exitCode }: Answer): BatchError {
  const said = plainOutput(`${stderr}\n${stdout}`).trim() || '(no output)'
  return new BatchError(`${command} failed with status ${exitCode}:\n${said}`)
}

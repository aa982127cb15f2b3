import type { ChildProcess } from 'node:child_process'
import { statSync } from 'node:fs'
import type { Readable } from 'node:stream'
import { defaultGrace, type Duration, parseDuration } from './duration.js'
import { GrainError, showValue } from './errors.js'
import { type Ambient, createAmbient } from './frame.js'
import { guardGroup, startGuardian } from './guardian.js'
import { type OptionNames, warnOfUnknownOptions } from './options.js'
import { endProcessGroup, signalGroup } from './process-group.js'
import { holdClock } from './timeline.js'
import { park } from './waiter.js'

/** Changes to an environment. Undefined removes a variable. */
export type Environment = Readonly<Record<string, string | undefined>>

/** What `runProcess` lays over `process.env`, under its `env` option. */
export const subprocessEnvironment: Ambient<Environment> = createAmbient()

/** How `runProcess` runs a command. */
export interface RunProcessOptions {
  /** The folder to run in. */
  cwd?: string | URL | undefined
  /** Variables to lay over this process's own. Undefined removes one. */
  env?: Environment | undefined
  /** What the command reads on stdin, which is otherwise empty. */
  input?: string | Uint8Array | undefined
  /** Whether a failure throws `ProcessError`. The default is true. */
  check?: boolean | undefined
  /** Real time from SIGTERM to SIGKILL on a cancel. The default is `GRAIN_GRACE`, or 5 s. */
  grace?: Duration | undefined
  /** How to decode the output: UTF-8 by default, and not at all with `'buffer'`. */
  encoding?: BufferEncoding | 'buffer' | undefined
  /** Whether stdout is returned (the default), goes to this process's own, or is dropped. */
  stdout?: 'capture' | 'inherit' | 'ignore' | undefined
  /** The same for stderr. */
  stderr?: 'capture' | 'inherit' | 'ignore' | undefined
}

const OPTIONS: OptionNames<RunProcessOptions> = {
  cwd: true,
  env: true,
  input: true,
  check: true,
  grace: true,
  encoding: true,
  stdout: true,
  stderr: true,
}

/** How a command ended. Output that was not captured is empty. */
export interface ProcessResult<Output = string> {
  stdout: Output
  stderr: Output
  /** After a signal, 128 plus its number, as in a shell. */
  exitCode: number
  /** The signal that ended the command, if one did. */
  signal?: NodeJS.Signals
}

const STDERR_IN_MESSAGE = 2000

/** A command exited with a code other than 0, or a signal ended it. */
export class ProcessError extends GrainError {
  static {
    this.identify('ProcessError')
  }

  readonly stdout: string | Buffer
  readonly stderr: string | Buffer
  readonly exitCode: number
  readonly signal: NodeJS.Signals | undefined

  constructor(
    readonly command: string,
    readonly args: readonly string[],
    { stdout, stderr, exitCode, signal }: ProcessResult<string | Buffer>,
  ) {
    const ending = signal ? `was ended by ${signal}` : `exited with code ${exitCode}`
    const tail = String(stderr.slice(-STDERR_IN_MESSAGE)).trim()
    super(`${showCommand(command, args)} ${ending}${tail && `:\n${tail}`}`)
    this.stdout = stdout
    this.stderr = stderr
    this.exitCode = exitCode
    this.signal = signal
  }
}

function showCommand(command: string, args: readonly string[]): string {
  const quote = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : showValue(word))
  return [command, ...args].map(quote).join(' ')
}

function stdioFor(
  name: 'stdout' | 'stderr',
  options: RunProcessOptions,
): 'pipe' | 'inherit' | 'ignore' {
  const mode = options[name] ?? 'capture'
  if (mode === 'capture') return 'pipe'
  if (mode === 'inherit' || mode === 'ignore') return mode
  throw new TypeError(
    `${name} must be 'capture', 'inherit' or 'ignore', but got ${showValue(mode)}.`,
  )
}

function expectUsable(args: readonly string[], { input, encoding }: RunProcessOptions): void {
  if (!Array.isArray(args)) {
    throw new TypeError(`runProcess needs an array of arguments, but got ${showValue(args)}.`)
  }
  if (input !== undefined && typeof input !== 'string' && !(input instanceof Uint8Array)) {
    throw new TypeError(`input must be a string or a Uint8Array, but got ${showValue(input)}.`)
  }
  if (encoding !== undefined && encoding !== 'buffer' && !Buffer.isEncoding(encoding)) {
    throw new TypeError(
      `encoding must be 'buffer' or one of Node's, but got ${showValue(encoding)}.`,
    )
  }
}

function isFolder(path: string | URL): boolean {
  try {
    return statSync(path).isDirectory()
  } catch {
    return false
  }
}

function explain(error: NodeJS.ErrnoException, command: string, cwd?: string | URL): Error {
  let reason = error.message
  if (cwd !== undefined && !isFolder(cwd)) reason = `there is no folder ${String(cwd)} to run it in`
  else if (error.code === 'EACCES') reason = 'permission denied. Is it executable?'
  else if (error.code === 'ENOENT') {
    reason = /\s/.test(command)
      ? 'no such program. There is no shell, so pass its arguments in an array.'
      : 'no such program. Check its name and PATH.'
  }
  const explained = new Error(`Cannot run ${showValue(command)}: ${reason}`, { cause: error })
  return Object.assign(explained, { code: error.code })
}

function collect(stream: Readable | null, onError: (error: Error) => void): Buffer[] {
  const chunks: Buffer[] = []
  stream?.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', onError)
  return chunks
}

interface Ending {
  code: number | null
  signal: NodeJS.Signals | null
  stdout: Buffer[]
  stderr: Buffer[]
}

function supervise(
  command: string,
  args: readonly string[],
  options: RunProcessOptions,
): Promise<Ending> {
  const { cwd } = options
  // The command reads its input later, by when the caller may have reused the buffer.
  const input = options.input instanceof Uint8Array ? Buffer.from(options.input) : options.input
  const grace = parseDuration(options.grace ?? defaultGrace(), 'grace')
  return park(`runProcess ${command}`, (wakeup) => {
    const { spawn } = require('node:child_process') as typeof import('node:child_process')
    startGuardian()
    const child: ChildProcess = spawn(command, args, {
      cwd,
      env: { ...process.env, ...subprocessEnvironment.get(), ...options.env },
      stdio: [
        input === undefined ? 'ignore' : 'pipe',
        stdioFor('stdout', options),
        stdioFor('stderr', options),
      ],
      detached: true,
    })
    child.on('error', (error) => wakeup.reject(error))
    const group = child.pid
    if (group === undefined) return () => 'deferred'
    const unguard = guardGroup(group)

    let groupIsGone = false
    const reaped = new Promise<void>((resolve) => {
      child.on('exit', () => {
        // From here on, the id of an empty group may come to name somebody else's.
        groupIsGone = !signalGroup(group, 0)
        if (groupIsGone) unguard()
        resolve()
      })
    })
    let stopping = false
    const stop = async (reason: unknown): Promise<void> => {
      if (stopping) return
      stopping = true
      if (!groupIsGone) await endProcessGroup(group, grace)
      await reaped
      unguard()
      // A process that has left the group may still hold the pipes.
      for (const stream of child.stdio) stream?.destroy()
      wakeup.reject(reason)
    }
    const stdout = collect(child.stdout, (error) => void stop(error))
    const stderr = collect(child.stderr, (error) => void stop(error))
    // A command is free not to read its input.
    child.stdin?.on('error', () => {}).end(input)
    child.on('close', (code, signal) => {
      if (stopping) return
      unguard()
      wakeup.resolve({ code, signal, stdout, stderr })
    })
    return (cancelled) => {
      void stop(cancelled)
      return 'deferred'
    }
  })
}

/**
 * Runs a command, with no shell, until it has exited and its output has ended. Throws
 * `ProcessError` if it fails, unless `check` is false.
 *
 * The command gets a process group of its own. A cancel sends that group SIGTERM, then SIGKILL
 * after `grace`, and throws `Cancelled` only when all of it is gone. The group is killed too if
 * this process dies first.
 */
export function runProcess(
  command: string,
  args?: readonly string[],
  options?: RunProcessOptions & { encoding?: BufferEncoding | undefined },
): Promise<ProcessResult>
/** Runs a command, and returns its output as bytes. */
export function runProcess(
  command: string,
  args: readonly string[],
  options: RunProcessOptions & { encoding: 'buffer' },
): Promise<ProcessResult<Buffer>>
/** Runs a command, and returns its output as `options.encoding` says. */
export function runProcess(
  command: string,
  args?: readonly string[],
  options?: RunProcessOptions,
): Promise<ProcessResult<string | Buffer>>
export async function runProcess(
  command: string,
  args: readonly string[] = [],
  options: RunProcessOptions = {},
): Promise<ProcessResult<string | Buffer>> {
  expectUsable(args, options)
  warnOfUnknownOptions(options, OPTIONS, 'runProcess')
  const { encoding = 'utf8', check = true, cwd } = options
  const words = args.map(String)
  const ending = supervise(command, args, options)
  const hold = holdClock()
  const { code, signal, stdout, stderr } = await ending
    .catch((error: NodeJS.ErrnoException) => {
      throw error.syscall?.startsWith('spawn') ? explain(error, command, cwd) : error
    })
    .finally(() => hold.release())
  const decode = (chunks: Buffer[]): string | Buffer =>
    encoding === 'buffer' ? Buffer.concat(chunks) : Buffer.concat(chunks).toString(encoding)
  const result: ProcessResult<string | Buffer> = {
    stdout: decode(stdout),
    stderr: decode(stderr),
    exitCode: code ?? 128,
  }
  if (signal !== null) {
    const { constants } = require('node:os') as typeof import('node:os')
    result.exitCode += constants.signals[signal]
    result.signal = signal
  }
  if (check && result.exitCode !== 0) throw new ProcessError(command, words, result)
  return result
}

// Whether this thread is being debugged. All the rest is loaded only once it is.
import { processWide } from '../wire/process-wide.js'
import type * as Paused from './paused/debuggee.js'
import type * as Terminals from './terminal/terminal.js'

/** What a process needs in order to reach the root's terminal. Plain data. */
export interface DebugSetup {
  /** The root's private folder, unless it has no terminal. */
  readonly folder?: string | undefined
}

/** Says what the running code is part of, such as `actor worker 3fa2c1`, if it can tell. */
type Namer = () => string | undefined

interface Attachment {
  readonly setup: DebugSetup
  /** One for each root, mission, actor or runner that keeps debugging on. */
  readonly namers: Namer[]
  readonly debuggee: Paused.Debuggee | undefined
  /** Why there is no debuggee. */
  readonly obstacle: string
  terminal?: Terminals.Terminal | undefined
}

const state = processWide('debugger.v1', () => ({
  attachment: undefined as Attachment | undefined,
  warned: new Set<string>(),
}))

function warnOnce(text: string): void {
  if (state.warned.has(text)) return
  state.warned.add(text)
  process.stderr.write(`grain: ${text.replace(/\p{Cc}/gu, ' ')}\n`)
}

function title(): string {
  for (const namer of state.attachment?.namers.toReversed() ?? []) {
    const name = namer()
    if (name !== undefined) return name
  }
  return `process ${process.pid}`
}

function newAttachment(setup: DebugSetup): Attachment {
  const without = { setup, namers: [], debuggee: undefined }
  if (setup.folder === undefined)
    return { ...without, obstacle: "the program's standard input is not a terminal" }
  try {
    const { Debuggee } = require('./paused/debuggee.js') as typeof Paused
    return { ...without, debuggee: new Debuggee(setup.folder, title, warnOnce), obstacle: '' }
  } catch (error) {
    return { ...without, obstacle: (error as Error).message }
  }
}

/** What to pass to the processes that this one starts, while debugging is on. */
export function debugSetup(): DebugSetup | undefined {
  return state.attachment?.setup
}

/** Turns debugging on in this thread, until the function that it returns is called. */
export function attach(setup: DebugSetup, namer: Namer): () => void {
  const attachment = (state.attachment ??= newAttachment(setup))
  attachment.namers.push(namer)
  return () => {
    attachment.namers.splice(attachment.namers.lastIndexOf(namer), 1)
    if (attachment.namers.length > 0) return
    state.attachment = undefined
    attachment.debuggee?.close()
    attachment.terminal?.close()
  }
}

/** As `attach`, for a root. It offers this process's terminal, unless one is on offer already. */
export function startDebugging(namer: Namer): () => void {
  if (state.attachment) return attach(state.attachment.setup, namer)
  const { Terminal } = require('./terminal/terminal.js') as typeof Terminals
  const terminal = Terminal.open()
  const detach = attach({ folder: terminal?.folder }, namer)
  state.attachment!.terminal = terminal
  return detach
}

/** Puts the terminal back as it was, for a process that is about to be ended by a signal. */
export function abandonTerminal(): void {
  state.attachment?.terminal?.close()
}

/** With debugging on, opens the prompt on an error, once, and returns when the user leaves it. */
export function examineCrash(error: unknown): void {
  const { attachment } = state
  if (attachment === undefined) return
  if (attachment.debuggee) attachment.debuggee.examine(error)
  else warnOnce(`no prompt opens for the crash of ${title()}: ${attachment.obstacle}.`)
}

/**
 * Pauses this actor or job, and opens a debugger's prompt on the terminal of the program that
 * started it. Type `help` there for the commands. It returns when you let the code go on.
 *
 * It needs `debug: true` in the options of `openRootActor` or `run`. Without that, or without a
 * terminal, it warns once and returns.
 */
export function breakpoint(): void {
  const { attachment } = state
  if (attachment?.debuggee) return attachment.debuggee.pause()
  warnOnce(
    attachment
      ? `breakpoint() in ${title()} is skipped: ${attachment.obstacle}.`
      : 'breakpoint() is skipped: debugging is off here. Pass debug: true to openRootActor or run.',
  )
}

// The commands of the prompt, and what they print.
import { relative } from 'node:path'
import { inspect } from 'node:util'
import type { Frame } from './frames.js'
import type { Evaluation } from './inspector.js'
import { asCompiled, localNames } from './variables.js'

export type Step = 'next' | 'step' | 'out'
/** How the user leaves a prompt. */
export type Leave = Step | 'continue' | 'detach' | 'quit'

const COMMANDS = [
  ['next', 'n', 'run to the next line of this function'],
  ['step', 's', 'the same, but into a function that is called'],
  ['out', 'o', 'run until this function has returned'],
  ['continue', 'c', 'go on, as Ctrl-D does'],
  ['backtrace', 'bt', 'show the calls on the stack'],
  ['up', 'u', 'look at the caller'],
  ['down', 'd', 'look at the callee again'],
  ['list', 'l', 'show the source around this line; again for more'],
  ['locals', '', "show this function's variables"],
  ['detach', '', 'go on, and open no more prompts'],
  ['quit', 'q', 'stop the program, as Ctrl-C does'],
  ['help', 'h', 'show this'],
] as const

const HELP = [
  ...COMMANDS.map(
    ([name, short, what]) => `${(short ? `${name}, ${short}` : name).padEnd(15)}${what}`,
  ),
  'Anything else is evaluated as JavaScript. Write `p n` for a variable with the name of a command.',
  'An empty line repeats the last step.',
].join('\n')

const LONGEST_LINE = 200
const NO_FRAME = 'V8 kept no frame of this error. The error itself is $error.'

/** Where the thread has stopped. */
export interface Stop {
  /** Innermost first. A crash may have none. */
  readonly frames: readonly Frame[]
  /** For a crash, which cannot be stepped from. */
  readonly crash?: { readonly error: unknown; evaluate(code: string): Evaluation }
}

export function show(value: unknown, depth = 4): string {
  try {
    return inspect(value, { depth })
  } catch (error) {
    return `(it cannot be shown: ${String(error)})`
  }
}

function whereIs({ name, place }: Frame): string {
  const near = relative(process.cwd(), place.file)
  return `${near.startsWith('..') ? place.file : near}:${place.line}${name && `, in ${name}`}`
}

function excerpt({ place }: Frame, from: number, to: number): string {
  const source = place.source()
  if (source === '') return `The source of ${place.file} cannot be found.`
  const lines = source.replace(/\n$/, '').split(/\r?\n/)
  const first = Math.max(from, 1)
  const shown = lines.slice(first - 1, to).map((text, index) => {
    const number = first + index
    const margin = `${number === place.line ? '>' : ' '} ${`${number}`.padStart(`${to}`.length)}`
    return `${margin}  ${text.slice(0, LONGEST_LINE)}`.trimEnd()
  })
  return shown.join('\n') || 'The file ends here.'
}

function showEvaluation({ value, threw }: Evaluation, code: string): string {
  if (!threw) return show(value)
  if (value instanceof SyntaxError && /\bawait\b/.test(code))
    return 'Nothing can be awaited here, since the whole thread is paused.'
  return `Uncaught ${value instanceof Error ? `${value.name}: ${value.message}` : show(value)}`
}

/** The dialogue at one stop. */
export class Prompt {
  #selected = 0
  /** The last line that `list` has shown. */
  #listed: number | undefined

  constructor(private readonly stop: Stop) {}

  /** What to show first, after the words that say who has stopped. */
  opening(): string {
    const { crash, frames } = this.stop
    const position = frames.length > 0 ? this.#position() : NO_FRAME
    if (!crash) return `paused at ${position}`
    return `crashed: ${show(crash.error)}\n${frames.length > 0 ? 'Thrown at ' : ''}${position}`
  }

  /** Gives what to print, or how to go on. */
  obey(line: string): { readonly text: string } | { readonly leave: Leave } {
    if (line === '') return { text: '' }
    const command = COMMANDS.find(([name, short]) => line === name || line === short)?.[0]
    const frame = this.stop.frames[this.#selected]
    switch (command) {
      case undefined:
        return { text: this.#evaluate(frame, line.replace(/^p\s+(?=[\w$[{('"`])/, '')) }
      case 'help':
        return { text: HELP }
      case 'next':
      case 'step':
      case 'out':
        if (!this.stop.crash) return { leave: command }
        return { text: 'This code has ended. `continue` lets the error go on its way.' }
      case 'continue':
      case 'detach':
      case 'quit':
        return { leave: command }
      default:
        return { text: frame ? this.#look(command, frame) : NO_FRAME }
    }
  }

  #look(command: 'backtrace' | 'up' | 'down' | 'list' | 'locals', frame: Frame): string {
    const { frames } = this.stop
    if (command === 'backtrace') {
      const pointer = (index: number): string => (index === this.#selected ? '>' : ' ')
      return frames.map((each, index) => `${pointer(index)} #${index} ${whereIs(each)}`).join('\n')
    }
    if (command === 'list') {
      const from = this.#listed === undefined ? frame.place.line - 7 : this.#listed + 1
      return excerpt(frame, from, (this.#listed = from + 14))
    }
    if (command === 'locals') {
      const lines = Array.from(localNames(frame), ([written, actual]) => {
        const { value, threw } = frame.evaluate(actual)
        return `${written} = ${threw ? '(not set yet)' : show(value, 1)}`
      })
      return lines.join('\n') || 'This function has no variables.'
    }
    const wanted = this.#selected + (command === 'up' ? 1 : -1)
    if (!frames[wanted]) return `This is the ${command === 'up' ? 'outer' : 'inner'}most call.`
    this.#selected = wanted
    this.#listed = undefined
    return this.#position()
  }

  #position(): string {
    const frame = this.stop.frames[this.#selected]!
    return `${whereIs(frame)}\n${excerpt(frame, frame.place.line - 2, frame.place.line + 2)}`
  }

  #evaluate(frame: Frame | undefined, typed: string): string {
    // As in a console, braces make an object rather than a block.
    const code = /^\{.*\}$/.test(typed) ? `(${typed})` : typed
    const evaluation = frame
      ? frame.evaluate(asCompiled(frame, code))
      : this.stop.crash!.evaluate(code)
    return showEvaluation(evaluation, code)
  }
}

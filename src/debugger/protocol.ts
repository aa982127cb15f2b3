// What a paused thread and the terminal say to each other, one JSON value a line. To connect is to
// queue for the terminal, and to hang up, or to die, is to give it back.
import type { Socket } from 'node:net'

/** Shows `text`, and asks for a line. */
export interface Question {
  readonly mark: string
  readonly text: string
  /** Who asks. */
  readonly title: string
}

/** After either, nobody gets the terminal again. */
export type Dismissal = 'detach' | 'quit'

/** `end` is the last word. */
export type Request = Question | { readonly end: 'continue' | Dismissal }

export type Answer = { readonly line: string } | { readonly end: Dismissal }

export function send(socket: Socket, message: Request | Answer): void {
  if (socket.writable) socket.write(`${JSON.stringify(message)}\n`)
}

export function receive<T extends Request | Answer>(
  socket: Socket,
  onMessage: (message: T) => void,
): void {
  let unfinished = ''
  socket.setEncoding('utf8').on('data', (chunk: string) => {
    const lines = (unfinished + chunk).split('\n')
    unfinished = lines.pop()!
    for (const line of lines) onMessage(JSON.parse(line) as T)
  })
}

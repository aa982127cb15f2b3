import { printable } from '../cluster/printable.js'

export { printable }

/** A line in the log of a command that runs for long. */
export function log(text: string): void {
  console.error(`${new Date().toISOString()} ${printable(text)}`)
}

/** Ends the process soon, even if a user's module has left a timer or a socket open. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), 200).unref()
}

/** Calls `stop` on Ctrl-C or SIGTERM. A second Ctrl-C ends the process at once. */
export function onStopSignal(stop: (signal: string) => void): void {
  // SIGTERM often comes twice: from the batch system, and from the script that passes it on.
  process.on('SIGTERM', stop)
  process.once('SIGINT', stop)
}

/** A remark on stderr, beside a command's real output. */
export function complain(text: string): void {
  console.error(`grain: ${printable(text)}`)
}

/** Waits until the text is written. Gives false if its reader has left, as `head` does. */
export function print(
  text: string | Uint8Array,
  to: NodeJS.WriteStream = process.stdout,
): Promise<boolean> {
  return new Promise((resolve) => to.write(text, (error) => resolve(!error)))
}

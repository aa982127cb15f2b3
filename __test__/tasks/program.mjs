import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

/** Starts a program from `fixtures/`. `line()` is its next line of output. */
export function launch(t, name, args = [], flags = []) {
  const file = fileURLToPath(new URL(`fixtures/${name}`, import.meta.url))
  const child = spawn(process.execPath, [...flags, file, ...args])
  t.teardown(() => child.kill('SIGKILL'))
  let stdout = ''
  let stderr = ''
  child.stdout.on('data', (chunk) => (stdout += chunk))
  child.stderr.on('data', (chunk) => (stderr += chunk))
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  return {
    child,
    line: async () => (await lines.next()).value,
    ended: once(child, 'close').then(([code, signal]) => ({ code, signal, stdout, stderr })),
  }
}

/** Whether a process runs. A zombie does not. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0)
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

/** Waits for something in another process that sends no event. */
export async function until(condition) {
  const giveUp = Date.now() + 60_000
  for (;;) {
    const value = condition()
    if (value) return value
    if (Date.now() > giveUp) throw new Error(`Never came true: ${condition}`)
    await setTimeout(5)
  }
}

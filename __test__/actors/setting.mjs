import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { Event } from 'grain-scheduler'
import { openActorNursery } from 'grain-scheduler/actors'
import { modules } from './fixtures/served.mjs'

export const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url))

export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), 'grain-'))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Runs `body` with an actor of its own. */
export function withActor(body, options = {}) {
  return openActorNursery(async (n) => {
    const value = await body(await n.startActor('server', { modules, ...options }), n)
    await n.cancel()
    return value
  })
}

/** Gives every test of a file the same actor, as `t.context.portal`. */
export function shareActor(test, options) {
  const finished = new Event()
  let living
  test.before(async (t) => {
    t.context.portal = await new Promise((resolve, reject) => {
      living = withActor((portal) => (resolve(portal), finished.wait()), options)
      living.catch(reject)
    })
  })
  test.after.always(() => (finished.set(), living))
}

/** Starts a program from `fixtures/`. `ended` waits for all that holds its output open. */
export function launch(t, name, args, env = {}) {
  const child = spawn(process.execPath, [fixture(name), ...args], {
    env: { ...process.env, ...env },
  })
  t.teardown(() => child.kill('SIGKILL'))
  const output = { stdout: '', stderr: '' }
  child.stdout.on('data', (chunk) => (output.stdout += chunk))
  child.stderr.on('data', (chunk) => (output.stderr += chunk))
  child.stdin.on('error', () => {})
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  return {
    child,
    output,
    line: async () => (await lines.next()).value,
    ended: once(child, 'close').then(([code, signal]) => ({ code, signal, ...output })),
  }
}

export async function all(iterable) {
  const values = []
  for await (const value of iterable) values.push(value)
  return values
}

export const upTo = (end) => Array.from({ length: end }, (_, index) => index)

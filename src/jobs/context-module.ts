import { detached, Event, type Opener, withCancelScope } from '../tasks/index.js'
import { loadModule } from '../wire/index.js'

/** A value that stays usable until `close`, which runs its clean-up. */
export interface OpenContext {
  readonly value: unknown
  close(): Promise<void>
}

export interface HoldOptions {
  /** Cancels the set-up, which then rejects with its reason. Afterwards it does nothing. */
  signal?: AbortSignal | undefined
  /** The opener ended while its value was in use, as when a task in its nursery fails. */
  broken: (error: unknown) => void
}

/** Runs an opener up to its call of `use`, in no scope, since it outlasts the job that needs it. */
export function holdOpen(
  opener: Opener<unknown>,
  title: string,
  { signal, broken }: HoldOptions,
): Promise<OpenContext> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const released = new Event()
    const setUp = new AbortController()
    const abort = (): void => setUp.abort()
    signal?.addEventListener('abort', abort)
    let isOpen = false
    const use = (value: unknown): Promise<void> => {
      signal?.removeEventListener('abort', abort)
      isOpen = true
      resolve({ value, close: () => (released.set(), closed) })
      return released.wait()
    }
    const ended = detached(async () => {
      await withCancelScope(() => opener(use), { signal: setUp.signal })
      if (released.isSet) return
      if (setUp.signal.aborted) throw signal?.reason
      const how = isOpen ? 'while it was in use: await use(value)' : 'without calling use(value)'
      throw new Error(`${title} ended ${how}.`)
    })
    const closed = ended.catch((error: unknown) => {
      signal?.removeEventListener('abort', abort)
      if (released.isSet) throw error
      if (isOpen) broken(error)
      else reject(error)
    })
  })
}

/** A module's exports, whether it is an ES module or CommonJS, compiled or not. */
export async function exportsOf(module: string): Promise<Record<string, unknown>> {
  const exports = Object((await loadModule(module)).exports) as Record<string, unknown>
  const inner = exports.default
  return typeof inner === 'object' ? { ...exports, ...inner } : exports
}

/** A runner without its context is of no use. Its jobs run again in one that sets it up anew. */
function endRunner(error: unknown): void {
  console.error('The context module failed while it was in use:', error)
  process.exit(1)
}

/** Runs the set-up of a context module, whose default export is `async (use) => …`. */
export async function openContextModule(
  module: string,
  options: HoldOptions = { broken: endRunner },
): Promise<OpenContext> {
  const opener = (await exportsOf(module)).default
  const title = `The context module ${module}`
  if (typeof opener === 'function') return holdOpen(opener as Opener<unknown>, title, options)
  throw new TypeError(
    `${title} needs a default export such as: async (use) => { await use(value) }`,
  )
}

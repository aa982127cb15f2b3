import { detached, type Opener } from '../tasks/index.js'
import { loadModule } from '../wire/index.js'

/** A value that stays usable until `close`, which runs its clean-up. */
export interface OpenContext {
  readonly value: unknown
  close(): Promise<void>
}

/** Runs an opener up to its call of `use`, in no scope, since it outlasts the job that needs it. */
export function holdOpen(opener: Opener<unknown>, title: string): Promise<OpenContext> {
  return new Promise((resolve, reject) => {
    const use = (value: unknown): Promise<void> =>
      new Promise((release) => resolve({ value, close: () => (release(), ended) }))
    const ended = detached(async (): Promise<void> => {
      await undefined
      await opener(use)
    })
    ended.then(() => reject(new Error(`${title} ended without calling use(value).`)), reject)
  })
}

/** A module's exports, whether it is an ES module or CommonJS, compiled or not. */
export async function exportsOf(module: string): Promise<Record<string, unknown>> {
  const exports = Object((await loadModule(module)).exports) as Record<string, unknown>
  const inner = exports.default
  return typeof inner === 'object' ? { ...exports, ...inner } : exports
}

/** Runs the set-up of a context module, whose default export is `async (use) => …`. */
export async function openContextModule(module: string): Promise<OpenContext> {
  const opener = (await exportsOf(module)).default
  const title = `The context module ${module}`
  if (typeof opener === 'function') return holdOpen(opener as Opener<unknown>, title)
  throw new TypeError(
    `${title} needs a default export such as: async (use) => { await use(value) }`,
  )
}

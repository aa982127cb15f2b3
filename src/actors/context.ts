import { attachDefinition, defineFunction } from '../wire/index.js'
import type { Context } from './dialogue/types.js'

declare const CONTEXT: unique symbol

/** A function for `portal.openContext`. */
export type ContextFunction<Started, Send, Receive, A extends unknown[], Result> = ((
  context: Context<Started, Send, Receive>,
  ...args: A
) => Result) & { readonly [CONTEXT]: true }

/** Options of {@link context}. */
export interface ContextOptions {
  /** The name in messages, and by which another program can call it. */
  name?: string | undefined
}

/**
 * Marks a function as one end of a two-way dialogue with its caller. Call it at the top level of
 * a module. The function calls `started` once, may then open a stream, and returns the result.
 *
 * @example
 * const echo = context(async (ctx: Context<void, string, string>) => {
 *   await ctx.started()
 *   await ctx.openStream(async (stream) => {
 *     for await (const line of stream) await stream.send(line)
 *   })
 * })
 */
export function context<Started, Send, Receive, A extends unknown[], Result>(
  fn: (context: Context<Started, Send, Receive>, ...args: A) => Result,
  options: ContextOptions = {},
): ContextFunction<Started, Send, Receive, A, Result> {
  const definition = defineFunction(fn, { name: options.name, kind: 'context' })
  const wrapper: typeof fn = (ctx, ...args) => fn(ctx, ...args)
  Object.defineProperty(wrapper, 'name', { value: definition.name })
  return attachDefinition(wrapper, definition) as ContextFunction<Started, Send, Receive, A, Result>
}

// Plain JavaScript, as is its peer, so that neither child's start includes a TypeScript loader.
import { context, remote } from 'grain-scheduler/actors'

export const increment = remote((/** @type {number} */ value) => value + 1)

function* ticks(/** @type {number} */ count) {
  for (let index = 0; index < count; index++) yield { index, topic: 'tick' }
}

export const sendAll = context(async (ctx, /** @type {number} */ count) => {
  await ctx.started()
  await ctx.openStream((stream) => stream.sendAll(ticks(count)))
})

export const send = context(async (ctx, /** @type {number} */ count) => {
  await ctx.started()
  await ctx.openStream(async (stream) => {
    for (let index = 0; index < count; index++) await stream.send({ index, topic: 'tick' })
  })
})

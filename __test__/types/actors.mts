import { toThread } from 'grain-scheduler'
import {
  context,
  type Context,
  findActor,
  openActorNursery,
  type Portal,
  remote,
  remoteRef,
} from 'grain-scheduler/actors'

import { typeOf } from './expect.mjs'

const repeat = remote(async (word: string, times: number) => word.repeat(times))
const count = remote(async function* (limit: number) {
  for (let n = 0; n < limit; n++) yield n
})
const dialogue = context(async (ctx: Context<number, string, boolean>, n: number) => {
  await ctx.started(n)
  // @ts-expect-error -- not the type that it starts with
  await ctx.started('one')
  await ctx.openStream(async (stream) => {
    typeOf(await stream.receive()).is<boolean>()
    await stream.send('pong')
  })
  return new Date()
})

declare const portal: Portal

// Calls.
typeOf(await portal.run(repeat, 'a', 2)).is<string>()
typeOf(await portal.run(remoteRef<typeof repeat>('repeat'), 'a', 2)).is<string>()
typeOf(await toThread(repeat, 'a', 2)).is<string>()
// @ts-expect-error -- a wrong argument
await portal.run(repeat, 'a', '2')
// @ts-expect-error -- a missing argument
await portal.run(repeat, 'a')

// Streams.
typeOf(await portal.openStream(count, [3], (stream) => stream.receive())).is<number>()
// @ts-expect-error -- a wrong argument
await portal.openStream(count, ['3'], () => {})

// In a dialogue, each side receives what the other sends.
const ending = await portal.openContext(dialogue, [1], async (ctx, first) => {
  typeOf(first).is<number>()
  await ctx.openStream(async (stream) => {
    await stream.send(true)
    // @ts-expect-error -- only the other side sends strings
    await stream.send('ping')
    for await (const reply of stream) typeOf(reply).is<string>()
  })
  return ctx.result()
})
typeOf(ending).is<Date>()
// @ts-expect-error -- a wrong argument
await portal.openContext(dialogue, ['1'], () => {})

// Nurseries and discovery.
await openActorNursery(async (n) => {
  const child = await n.runInActor(repeat, ['a', 2])
  typeOf(await child.result()).is<string>()
  // @ts-expect-error -- the arguments are missing
  await n.runInActor(repeat)
})
await findActor('name', (found) => typeOf(found).is<Portal | undefined>())

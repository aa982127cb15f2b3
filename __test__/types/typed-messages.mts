import { Cores } from 'grain-scheduler'
import {
  context,
  type Context,
  currentActor,
  openActorNursery,
  type Portal,
  remoteRef,
  supervise,
} from 'grain-scheduler/actors'
import * as v from 'valibot'
import { z } from 'zod'

import { typeOf } from './expect.mjs'

declare const portal: Portal

// The sender gives a schema's input, and the receiver gets its output.
const mixed = context(
  async (ctx, times: number) => {
    await ctx.started('1')
    // @ts-expect-error -- the output of the schema, not its input
    await ctx.started(1)
    await ctx.openStream(async (stream) => {
      typeOf(await stream.receive()).is<{ word: string; loud: boolean }>()
      await stream.send(times)
      // @ts-expect-error -- not what it sends
      await stream.send('many')
    })
    return 'done'
  },
  {
    schemas: {
      started: z.string().transform(Number),
      send: v.pipe(v.number(), v.transform(String)),
      receive: z.object({ word: z.string(), loud: z.boolean().default(false) }),
      result: v.picklist(['done', 'cut']),
    },
  },
)

for (const fn of [mixed, remoteRef<typeof mixed>('mixed')]) {
  await portal.openContext(fn, [2], async (ctx, first) => {
    typeOf(first).is<number>()
    await ctx.openStream(async (stream) => {
      await stream.send({ word: 'a' })
      // @ts-expect-error -- a wrong field
      await stream.send({ word: 1 })
      for await (const reply of stream) typeOf(reply).is<string>()
    })
    typeOf(await ctx.result()).is<'done' | 'cut'>()
  })
}
// @ts-expect-error -- a wrong argument
await portal.openContext(mixed, ['2'], () => {})

// @ts-expect-error -- not what the result's schema takes
context(async () => 'one', { schemas: { result: z.number() } })
// @ts-expect-error -- no validator
context(async () => {}, { schemas: { send: String } })
// @ts-expect-error -- an annotation that contradicts the schema
context(async (_ctx: Context<void, string, string>) => {}, { schemas: { receive: z.number() } })

// What has no schema is unknown, or as it is annotated or returned.
const bare = context(async (ctx) => (await ctx.started(), new Date()), {
  schemas: { receive: z.number() },
})
await portal.openContext(bare, [], async (ctx, first) => {
  typeOf(first).is<unknown>()
  typeOf(await ctx.result()).is<Date>()
})
const annotated = context((ctx: Context<boolean, string, number>) => ctx.started(true), {
  schemas: { receive: z.number() },
})
await portal.openContext(annotated, [], async (ctx, first) => {
  typeOf(first).is<boolean>()
  typeOf(await ctx.openStream((stream) => stream.receive())).is<string>()
})

// Supervisors and placement.
const value = await supervise(
  {
    strategy: 'one-for-all',
    children: [
      { name: 'a', run: (n: number) => n, args: [1], resources: Cores(1) },
      { name: 'b', restart: 'transient', children: [{ name: 'c', modules: [] }] },
    ],
  },
  async (supervisor) => (await supervisor.portal('a')).pid,
)
typeOf(value).is<number>()
// @ts-expect-error -- no such strategy
await supervise({ strategy: 'all', children: [] }, () => {})
// @ts-expect-error -- not a resource
await openActorNursery((n) => n.startActor('a', { resources: 4 }))
typeOf(currentActor().res?.cores).is<readonly number[] | undefined>()

// Without schemas, a union, `void` and `never` come through as they are annotated.
const plain = context((ctx: Context<void, 1 | 'a', never>) => ctx.started(), { name: 'plain' })
await portal.openContext(plain, [], async (ctx, first) => {
  typeOf(first).is<void>()
  typeOf(await ctx.openStream((stream) => stream.receive())).is<1 | 'a'>()
  // @ts-expect-error -- it receives nothing
  await ctx.openStream((stream) => stream.send(1))
})

// A result may be written out as a literal, whatever its schema.
const report = z.object({ kind: z.literal('ok'), at: z.date(), rows: z.array(z.json()) })
context(async (ctx) => (await ctx.started(), { kind: 'ok', at: new Date(), rows: [1, [2]] }), {
  schemas: { result: report },
})
context((ctx) => ctx.started(), { schemas: { result: z.void() } })
// @ts-expect-error -- a field is missing
context(async (_ctx) => ({ kind: 'ok', rows: [] }), { schemas: { result: report } })

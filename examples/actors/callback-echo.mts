// An echo server in plain callback code, supervised inside an actor by openChannelFrom.
//
//   npx tsx examples/actors/callback-echo.mts
import { EventEmitter } from 'node:events'
import { type ChannelLink, openChannelFrom } from 'grain-scheduler'
import { context, openActorNursery, type Context } from 'grain-scheduler/actors'

function echoServer({ send, receive, signal }: ChannelLink<string, string>): void {
  const server = new EventEmitter()
  const accept = (): void => {
    receive().then(
      (line) => server.emit('line', line),
      () => server.removeAllListeners(),
    )
  }
  server.on('line', (line: string) => {
    setImmediate(() => void send(line.toUpperCase()))
    accept()
  })
  signal.addEventListener('abort', () => console.log('server closed'))
  void send('server ready')
  accept()
}

const echo = context((ctx: Context<string, string, string>) =>
  openChannelFrom(echoServer, async (greeting, server) => {
    await ctx.started(greeting)
    await ctx.openStream(async (stream) => {
      for await (const line of stream) {
        await server.send(line)
        await stream.send(await server.receive())
      }
    })
  }),
)

await openActorNursery(async (n) => {
  const portal = await n.startActor('echo', { modules: [import.meta.url] })
  await portal.openContext(echo, [], async (ctx, greeting) => {
    console.log(greeting)
    await ctx.openStream(async (stream) => {
      for (const line of ['one', 'two']) {
        await stream.send(line)
        console.log(await stream.receive())
      }
    })
  })
  await n.cancel()
})

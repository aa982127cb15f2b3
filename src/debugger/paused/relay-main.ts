// The entry file of the thread that talks to the terminal for a paused one.
import { connect, type Socket } from 'node:net'
import { socketIn } from '../folder.js'
import { type Answer, receive, type Request, send } from '../protocol.js'
import { mainThread } from '../side-thread.js'

const paused = mainThread()
let socket: Socket | undefined
let isAwaited = false

/** Each request gets one reply: an answer, or undefined once the connection has closed. */
function reply(answer?: Answer): void {
  if (isAwaited) paused.reply(answer)
  isAwaited = false
}

function dial(): Socket {
  const dialled = connect(socketIn(paused.folder))
  receive<Answer>(dialled, reply)
  dialled.on('error', () => {})
  return dialled.on('close', () => {
    socket = undefined
    reply()
  })
}

paused.port.on('message', (request: Request) => {
  isAwaited = true
  send((socket ??= dial()), request)
})
paused.reply()

// The entry file of the thread that serves the root's terminal.
import { createServer } from 'node:net'
import { socketIn } from '../folder.js'
import { mainThread } from '../side-thread.js'
import { Turns } from './turns.js'

const root = mainThread()
const turns = new Turns(root.folder)
const server = createServer((socket) => turns.admit(socket))
const refuse = (error: Error): void => root.reply(error.message)

server.once('error', refuse).listen(socketIn(root.folder), () => {
  server.off('error', refuse)
  root.reply()
})
root.port.on('message', () => {
  turns.dismissAll()
  server.close()
  root.reply()
})

// The limit for large arrays: their bytes over a Unix socket, with no framing.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { fileURLToPath } from 'node:url'
import type { Settings, Use } from './pool.mjs'
import { readArrays } from './workers/array-reader.mjs'

export default async function open(_: Settings, use: Use): Promise<void> {
  // Only a socket that we open ourselves can read into our own buffer, so the child gets the other.
  const path = `raw-${process.pid}.sock`
  const server = createServer({ pauseOnConnect: true }).listen(path)
  let deliver = (_array: Float64Array): void => {}
  const socket = connect({ path, onread: readArrays((array) => deliver(array)) })
  const [farEnd] = (await once(server, 'connection')) as [Socket]
  const script = fileURLToPath(new URL('workers/raw-socket.mjs', import.meta.url))
  const child = spawn(process.execPath, [script], { stdio: ['ignore', 1, 2, farEnd] })
  child.on('exit', (code) => code === 0 || process.exit(1))
  farEnd.destroy()
  server.close()
  await use({
    caller: () => (array) =>
      new Promise((resolve) => {
        deliver = resolve
        socket.write(new Uint8Array((array as Float64Array).buffer))
      }),
  })
  socket.end()
}

import test from 'ava'
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import { grain, node, project } from '../programs.mjs'

const NOBODY = 65534

// It becomes the user only after Node has started, which that user may not be able to do.
const VISIT = `
const [path, user] = process.argv.slice(1)
process.setuid(Number(user))
const socket = require('node:net').connect(path)
socket.on('connect', () => console.log('connected'))
socket.once('data', () => (console.log('greeted'), socket.destroy()))
`

test('another user is dropped from a Unix socket even where its mode lets them in', async (t) => {
  const folder = project(t)
  const path = join(folder, 'socket')
  await grain(t, ['scheduler', '--url', `unix://${path}`], { cwd: folder }).said(/listens at/)
  chmodSync(folder, 0o755)
  chmodSync(path, 0o666)
  const visit = (user) => node(t, ['-e', VISIT, path, String(user)]).ended
  t.like(await visit(NOBODY), { code: 0, stdout: 'connected\n' })
  t.like(await visit(process.getuid()), { code: 0, stdout: 'connected\ngreeted\n' })
})

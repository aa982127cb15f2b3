// A private npm registry on loopback. It has no uplink, so it serves only what is put in it.
import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, readFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'

import { TOOLS } from '../../../scripts/tools.mjs'
import { ROOT } from '../../programs.mjs'
import { output } from './user.mjs'

const SERVER = `
const { runServer } = require(process.argv[1])
process.on('disconnect', () => process.exit())
runServer(JSON.parse(process.argv[2])).then((server) =>
  server.listen(0, '127.0.0.1', () => process.send(server.address().port)))`

/** Puts in an installed package. `npm publish` would obey its scripts and its `publishConfig`. */
async function upload(url, folder, scratch) {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const { name, version } = manifest
  const file = `${basename(name)}-${version}.tgz`
  const only = ['--exclude=node_modules', '-C', dirname(folder), basename(folder)]
  await output('tar', ['-czf', join(scratch, file), ...only])
  const tarball = readFileSync(join(scratch, file))
  const shasum = createHash('sha1').update(tarball).digest('hex')
  const response = await fetch(`${url}/${name.replace('/', '%2f')}`, {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      name,
      'dist-tags': { latest: version },
      versions: {
        [version]: { ...manifest, dist: { shasum, tarball: `${url}/${name}/-/${file}` } },
      },
      _attachments: { [file]: { data: tarball.toString('base64'), length: tarball.length } },
    }),
  })
  if (!response.ok) throw new Error(`Cannot upload ${name}: ${await response.text()}`)
}

/** Starts Verdaccio in `folder`, stocked with the package's own dependencies. */
export async function startRegistry(folder) {
  mkdirSync(folder)
  const config = {
    self_path: join(folder, 'config.yaml'),
    storage: join(folder, 'storage'),
    uplinks: {},
    packages: { '**': { access: '$all', publish: '$all' } },
    web: { enable: false },
    max_body_size: '100mb',
    log: { type: 'stdout', level: 'fatal' },
  }
  const args = ['-e', SERVER, join(TOOLS, 'verdaccio'), JSON.stringify(config)]
  const child = spawn(process.execPath, args, { cwd: folder, stdio: ['ignore', 1, 2, 'ipc'] })
  const ended = once(child, 'exit')
  const [port] = await Promise.race([
    once(child, 'message'),
    ended.then(([code]) => Promise.reject(new Error(`Verdaccio ended with ${code}`))),
  ])
  const url = `http://127.0.0.1:${port}`
  const stop = () => (child.kill('SIGKILL'), ended)
  try {
    const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'))
    for (const [path, { dev, devOptional, optional }] of Object.entries(packages)) {
      if (path && !dev && !devOptional && !optional) await upload(url, join(ROOT, path), folder)
    }
  } catch (error) {
    await stop()
    throw error
  }
  return { url, stop }
}

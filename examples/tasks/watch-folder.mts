// Watches a folder from a thread and prints each change, until Ctrl-C.
//
//   npx tsx examples/tasks/watch-folder.mts [folder]
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'

import {
  fromThread,
  isMain,
  openMemoryChannel,
  openNursery,
  remote,
  sleep,
  type ThreadToken,
  threadToken,
  toThread,
  withOrderlyStop,
} from 'grain-scheduler'

interface Reporter {
  report(line: string): Promise<void>
}

/** Polling also sees what other machines write to a network file system, which `fs.watch` does not. */
function scan(folder: string): Map<string, string> {
  const versions = new Map<string, string>()
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    const stats = statSync(join(folder, name), { throwIfNoEntry: false })
    if (stats?.isFile()) versions.set(name, `${stats.mtimeMs} ${stats.size}`)
  }
  return versions
}

// A scan blocks, which is why it has a thread of its own.
const watch = remote(async (folder: string, token: ThreadToken<Reporter>): Promise<never> => {
  const { report } = fromThread(token)
  let before = scan(folder)
  try {
    await report(`watching ${before.size} files in ${folder}`)
    for (;;) {
      await sleep('100ms')
      const now = scan(folder)
      for (const [name, version] of now) {
        if (version !== before.get(name))
          await report(`${before.has(name) ? 'changed' : 'added'} ${name}`)
      }
      for (const name of before.keys()) if (!now.has(name)) await report(`removed ${name}`)
      before = now
    }
  } finally {
    console.log('the watcher has stopped')
  }
})

async function main(folder: string): Promise<void> {
  // When 16 lines are waiting, the thread waits too.
  const [sender, receiver] = openMemoryChannel<string>(16)
  await openNursery(async (nursery) => {
    const token = threadToken<Reporter>({ report: (line) => sender.send(line) })
    nursery.startSoon(() => toThread(watch, folder, token).finally(() => token.close()))
    for await (const line of receiver) console.log(line)
  })
}

// The thread loads this file too, for `watch` alone.
if (isMain()) await withOrderlyStop(() => main(process.argv[2] ?? '.'))

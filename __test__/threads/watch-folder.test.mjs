import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

import test from 'ava'

test('the example reports changes from its thread, and stops cleanly on Ctrl-C', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'grain-watch-'))
  const args = ['--import', 'tsx', 'examples/tasks/watch-folder.mts', folder]
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  t.teardown(() => {
    child.kill('SIGKILL')
    rmSync(folder, { recursive: true })
  })
  const exit = once(child, 'exit')
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  const nextLine = async () => (await lines.next()).value

  t.is(await nextLine(), `watching 0 files in ${folder}`)
  writeFileSync(join(folder, 'a.txt'), '')
  t.is(await nextLine(), 'added a.txt')
  appendFileSync(join(folder, 'a.txt'), 'more')
  t.is(await nextLine(), 'changed a.txt')
  rmSync(join(folder, 'a.txt'))
  // A scan may have caught the write halfway, and so report it twice.
  let line
  while ((line = await nextLine()) === 'changed a.txt');
  t.is(line, 'removed a.txt')
  child.kill('SIGINT')
  t.is(await nextLine(), 'the watcher has stopped')
  t.deepEqual(await exit, [null, 'SIGINT'])
})

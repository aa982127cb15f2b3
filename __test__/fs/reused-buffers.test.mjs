import test from 'ava'
import { Path } from 'grain-scheduler/fs'

import { temporaryFolder } from './folder.mjs'

function* refilled(count) {
  const buffer = Buffer.alloc(1)
  for (let value = 0; value < count; value++) yield buffer.fill(value)
}

test('a write takes its bytes at the call', async (t) => {
  const path = new Path(temporaryFolder(t), 'bytes')
  await path.open('wb', async (file) => {
    await file.writeLines(refilled(3))
    await Promise.all(Array.from(refilled(3), (bytes) => file.write(bytes)))
  })
  t.deepEqual([...(await path.readBytes())], [0, 1, 2, 0, 1, 2])
  const bytes = Buffer.of(1)
  const written = path.writeBytes(bytes)
  bytes.fill(9)
  await written
  t.deepEqual([...(await path.readBytes())], [1])
})

// A backendless worker: there is nothing to start, only something whose use is to be rationed.
import { type FileHandle, open } from 'node:fs/promises'

export const backendless = true

export async function client(_: null, use: (file: FileHandle) => Promise<void>): Promise<void> {
  const file = await open('journal.txt', 'w')
  try {
    await use(file)
  } finally {
    await file.close()
  }
}

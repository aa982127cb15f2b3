// A context module: each runner gets a scratch folder on its node's own disk.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

export interface Scratch {
  folder: string
}

export default async function scratch(use: (context: Scratch) => Promise<void>): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'scratch-'))
  try {
    await use({ folder })
  } finally {
    await rm(folder, { recursive: true })
  }
}

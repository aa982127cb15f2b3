// Compresses and hashes every file under a folder, on all cores:  npm start -- [FOLDER]
//
// The digest is the SHA-256 of what `sha256sum` prints for the files, sorted by path. Check it with
//   find . \( -name .git -o -name node_modules -o -name target \) -prune -o -type f -print0 |
//     LC_ALL=C sort -z | xargs -0r sha256sum | sha256sum
import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { resolve } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { fileURLToPath } from 'node:url'
import { createGzip } from 'node:zlib'
import { Cores, currentSignal, delayed, type Delayed, each, run } from 'grain-scheduler'

interface FileReport {
  path: string
  sha256: string
  size: number
  compressed: number
}

const SKIPPED = new Set(['.git', 'node_modules', 'target'])

// A leaf: it holds a core, and so runs in a process of its own.
const digestFile = delayed(async (root: string, path: string): Promise<FileReport[]> => {
  const hash = createHash('sha256')
  const input = createReadStream(resolve(root, path)).on('data', (chunk) => hash.update(chunk))
  let compressed = 0
  const measure = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) compressed += chunk.length
  }
  await pipeline(input, createGzip({ level: 9 }), measure, { signal: currentSignal() })
  return [{ path, sha256: hash.digest('hex'), size: input.bytesRead, compressed }]
}).with(Cores(1))

// A branch: it runs here, and calls a job for each thing in its folder.
const digestFolder = delayed(async (root: string, path: string): Promise<FileReport[]> => {
  const jobs: Delayed<FileReport[]>[] = []
  for (const entry of await readdir(resolve(root, path), { withFileTypes: true })) {
    if (SKIPPED.has(entry.name)) continue
    if (entry.isDirectory()) jobs.push(digestFolder(root, `${path}/${entry.name}`))
    else if (entry.isFile()) jobs.push(digestFile(root, `${path}/${entry.name}`))
  }
  return (await each(jobs)).flat()
})

/** A line as `sha256sum` prints it, which marks one whose name it had to escape. */
function checksumLine({ sha256, path }: FileReport): string {
  const escaped = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r')
  return `${escaped === path ? '' : '\\'}${sha256}  ${escaped}\n`
}

// The reduction.
function summarize(files: FileReport[]): string {
  const total = (field: 'size' | 'compressed'): number =>
    files.reduce((sum, file) => sum + file[field], 0)
  const sorted = files.toSorted((a, b) => Buffer.compare(Buffer.from(a.path), Buffer.from(b.path)))
  const digest = createHash('sha256').update(sorted.map(checksumLine).join('')).digest('hex')
  return `${files.length} files, ${total('size')} bytes, ${total('compressed')} compressed\ndigest ${digest}`
}

// npm runs a script in the package's folder, and says in INIT_CWD where the user is.
const repository = fileURLToPath(new URL('..', import.meta.url))
const folder = resolve(process.env.INIT_CWD ?? '.', process.argv[2] ?? repository)
try {
  console.log(await run(() => digestFolder(folder, '.').map(summarize), { config: false }))
} catch (error) {
  console.error(`Cannot digest ${folder}: ${(error as Error).message}`)
  process.exitCode = 1
}

// Posts the records of a JSON file to a server, a few at a time, and saves each answer as it comes.
// Records that have an answer are skipped, so a run that was stopped can be started again.
//
//   npx tsx examples/tasks/post-records.mts FILE URL
//
// With no arguments, it makes a sample file and a server of its own.
import { once } from 'node:events'
import { mkdtemp } from 'node:fs/promises'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { json } from 'node:stream/consumers'
import {
  CapacityLimiter,
  currentSignal,
  failAfter,
  openMemoryChannel,
  openNursery,
  withCancelScope,
  withOrderlyStop,
} from 'grain-scheduler'
import { Path } from 'grain-scheduler/fs'

interface Entry {
  answer?: unknown
  [field: string]: unknown
}

const WORKERS = 8
const REQUESTS_AT_ONCE = 3

async function post(url: string, record: Entry): Promise<unknown> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(record),
    signal: currentSignal(),
  })
  if (!response.ok)
    throw new Error(`${url} answered ${response.status} to ${JSON.stringify(record)}`)
  return response.json()
}

/** A rename is atomic, so the file is whole at every moment. */
async function save(file: Path, records: Entry[]): Promise<void> {
  const draft = file.withName(`${file.name}.part`)
  await draft.writeText(`${JSON.stringify(records, null, 2)}\n`)
  await draft.replace(file)
}

async function postRecords(file: Path, url: string): Promise<void> {
  const records = JSON.parse(await file.readText()) as Entry[]
  const todo = records.filter((record) => !('answer' in record))
  const limiter = new CapacityLimiter(REQUESTS_AT_ONCE)
  const [answers, toSave] = openMemoryChannel<[Entry, unknown]>(Infinity)

  // The only task that writes. Its shield lets it save every answer that came before a failure.
  async function saver(): Promise<void> {
    for await (const [record, answer] of toSave) {
      record.answer = answer
      await save(file, records)
    }
  }

  async function worker(): Promise<void> {
    for (let next = todo.shift(); next; next = todo.shift()) {
      const record = next
      const answer = await limiter.run(() => failAfter('30s', () => post(url, record)))
      answers.sendNowait([record, answer])
    }
  }

  const count = todo.length
  await openNursery(async (n) => {
    n.startSoon(() => withCancelScope(saver, { shield: true }))
    try {
      await openNursery(async (workers) => {
        for (let i = 0; i < WORKERS; i++) workers.startSoon(worker)
      })
    } finally {
      answers.close()
    }
  })
  console.log(`Saved ${count} answers in ${file.toString()}`)
}

async function demonstrate(): Promise<void> {
  const file = new Path(await mkdtemp(`${tmpdir()}/records-`), 'records.json')
  await save(
    file,
    Array.from({ length: 20 }, (_, n) => ({ n })),
  )
  const server = createServer((request, response) => {
    void json(request).then((body) => response.end(String((body as { n: number }).n ** 2)))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  try {
    await postRecords(file, `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
  } finally {
    server.close()
  }
}

const [file, url] = process.argv.slice(2)
if (file && !url) {
  console.error('usage: post-records.mts [FILE URL]')
  process.exitCode = 2
} else {
  await withOrderlyStop(() => (file && url ? postRecords(new Path(file), url) : demonstrate()))
}

// BullMQ with two worker processes, on a Redis of its own that keeps nothing on disk.
import { resolve as absolute } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Queue, QueueEvents } from 'bullmq'
import { Redis } from 'ioredis'
import { Child } from '../harness/processes.mjs'
import type { Pool, Settings, Use } from './pool.mjs'

const BULK = 1000

function poolOf(queue: Queue, events: QueueEvents): Pool {
  let submitted = 0
  const map: Pool['map'] = (name, inputs) =>
    new Promise((resolve, reject) => {
      const first = submitted
      const results = Array<unknown>(inputs.length)
      let missing = inputs.length
      events.removeAllListeners('completed').removeAllListeners('failed')
      events.on('failed', ({ failedReason }) => reject(new Error(failedReason)))
      events.on('completed', ({ jobId, returnvalue }) => {
        results[Number(jobId.slice(1)) - first] = returnvalue
        if (--missing === 0) resolve(results)
      })
      const jobs = inputs.map((input) => ({
        name,
        data: { input },
        opts: { jobId: `j${submitted++}`, removeOnComplete: true },
      }))
      for (let start = 0; start < jobs.length; start += BULK) {
        queue.addBulk(jobs.slice(start, start + BULK)).catch(reject)
      }
    })
  return { map }
}

export default async function open({ concurrency = 1 }: Settings, use: Use): Promise<void> {
  const path = absolute(`redis-${process.pid}.sock`)
  const redis = new Child('redis-server', ['--port', '0', '--unixsocket', path, '--save', ''])
  await redis.said(/ready to accept/i)
  const script = fileURLToPath(new URL('workers/bullmq.mjs', import.meta.url))
  const workers = [0, 1].map(() => new Child(process.execPath, [script, path, `${concurrency}`]))
  await Promise.all(workers.map((worker) => worker.said(/ready/)))
  const connection = new Redis({ path, maxRetriesPerRequest: null })
  // Results come back as events, so none may be trimmed before it is read.
  const queue = new Queue('bench', { connection, streams: { events: { maxLen: 1_000_000 } } })
  const events = new QueueEvents('bench', { connection, lastEventId: '0' })
  await events.waitUntilReady()
  await use(poolOf(queue, events))
  await Promise.all([queue.close(), events.close(), ...workers.map((worker) => worker.stop())])
  connection.disconnect()
  await redis.stop()
}

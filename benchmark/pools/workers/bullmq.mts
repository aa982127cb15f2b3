import { Worker } from 'bullmq'
import { Redis } from 'ioredis'
import { increment } from '../../programs/jobs.mjs'

const [path, concurrency] = process.argv.slice(2)
const worker = new Worker<{ input: number }>('bench', async ({ data }) => increment(data.input), {
  connection: new Redis({ path, maxRetriesPerRequest: null }),
  concurrency: Number(concurrency),
})
await worker.waitUntilReady()
console.log('ready')

import { createInterface } from 'node:readline'
import { increment } from '../../programs/jobs.mjs'

createInterface(process.stdin).on('line', (line) => {
  process.stdout.write(`${JSON.stringify((JSON.parse(line) as number[]).map(increment))}\n`)
})

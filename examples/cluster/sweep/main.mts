// Runs SQLite over each file in queries/. One has a mistake, and one needs more memory than most.
import { readdirSync } from 'node:fs'
import { command, Cores, eachSettled, Memory, OutOfMemoryError, run } from 'grain-scheduler'

const query = command(
  (file: string) => ({ argv: ['sqlite3', '-bail', ':memory:', `.read ${file}`], inputs: [file] }),
  { name: 'query' },
).with(Cores(1), Memory('64MB'), {
  cache: true,
  enforceMemory: true,
  retries: 1,
  retryIf: (error) => error instanceof OutOfMemoryError,
  retryWith: () => Memory('512MB'),
})

const files = readdirSync('queries').map((name) => `queries/${name}`)
const outcomes = await run(() => eachSettled(files.map((file) => query(file))), {
  cache: 'cache',
  record: 'record',
})

for (const [index, outcome] of outcomes.entries()) {
  const answer = outcome.status === 'fulfilled' ? outcome.value.stdout.trim() : 'failed'
  console.log(`${files[index]}: ${answer}`)
}

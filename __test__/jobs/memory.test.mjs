import test from 'ava'
import { program } from '../programs.mjs'

const linux = process.platform === 'linux' ? test : test.skip
const MB = 2 ** 20

/** The value of `main`. `hold` and `leaf` take megabytes, and keep them for so many milliseconds. */
async function valueOf(t, main, options) {
  const { ended } = program(
    t,
    `
    import { command, Cores, currentJob, delayed, each, Memory, run, runProcess, sleep } from 'grain-scheduler'
    const script = (mb, ms) => \`console.error('taking'); const b = Buffer.alloc(\${mb} * 2 ** 20, 1); setTimeout(() => b, \${ms})\`
    const hold = command((mb, ms) => ['sh', '-c', '"$@"; exit', 'sh', process.execPath, '-e', script(mb, ms)])
    const leaf = delayed(async (mb, ms) => {
      await runProcess(process.execPath, ['-e', script(mb, ms)])
      return currentJob().res.memory
    }).with(Cores(1))
    const told = (job) => job.then(() => 'done', (error) => \`\${error.name}: \${error.message}\`)
    console.log(JSON.stringify(await run(async () => { ${main} }, { local: Cores(4).and(Memory(4)) })))`,
    options,
  )
  const { stdout, stderr } = await ended
  t.is(stderr, '')
  return JSON.parse(stdout)
}

linux("a command's usage counts its subprocesses, and not its worker", async (t) => {
  const [large, small] = await valueOf(
    t,
    `globalThis.ballast = Buffer.alloc(300 * 2 ** 20, 1)
    return each([hold(100, 1500), command(() => ['sleep', 0.3])()].map((job) => job.get('usage')))`,
  )
  t.true(large.peakMemory > 100 * MB && large.peakMemory < 250 * MB, `${large.peakMemory}`)
  t.true(large.cpu > 20 && large.cpu < large.wall && large.wall >= 1500)
  t.true(small.peakMemory < 20 * MB && small.cpu < 100 && small.wall >= 300)
})

linux('memory is enforced only where a job says so', async (t) => {
  const [command, leaf, counted] = await valueOf(
    t,
    `const strict = [Memory('100MB'), { enforceMemory: true }]
    return each([hold.with(...strict)(150, 60_000), leaf.with(...strict)(150, 60_000), hold.with(Memory('10MB'))(50, 300)].map(told))`,
  )
  t.regex(
    command,
    /^OutOfMemoryError: .* held \d+ MB of memory and had asked for 100 MB.*\ntaking$/,
  )
  t.regex(leaf, /^OutOfMemoryError: .* had asked for 100 MB/)
  t.is(counted, 'done')
})

linux('retryWith asks for more, and such a retry can be cancelled while it waits', async (t) => {
  const value = await valueOf(
    t,
    `const seen = []
    const retryWith = (error, attempt) => (seen.push([error.name, attempt]), Memory(attempt))
    const memory = await leaf.with(Memory('80MB'), { enforceMemory: true, retries: 2, retryWith })(100, 2000)
    const blocker = command(() => ['sleep', 100]).with(Memory(4))()
    const waiting = command(() => ['false'], { retries: 1, retryWith })()
    while (seen.length < 2) await sleep(10)
    waiting.cancel()
    const ending = await told(waiting)
    blocker.cancel()
    return [memory, seen, ending.split(':')[0]]`,
  )
  t.deepEqual(value, [
    1,
    [
      ['OutOfMemoryError', 1],
      ['ProcessError', 1],
    ],
    'JobCancelled',
  ])
})

linux('a worker near its limit stops the job that is furthest over its request', async (t) => {
  const [honest, greedy] = await valueOf(
    t,
    `const greedy = leaf.with(Memory('10MB'))(170, 60_000)
    const honest = hold.with(Memory('300MB'))(230, 60_000)
    const ending = await told(greedy)
    await sleep(500)
    honest.cancel()
    return [await told(honest), ending]`,
    { env: { GRAIN_MEMORY_LIMIT: String(500 * MB) } },
  )
  t.regex(honest, /^JobCancelled/)
  t.regex(greedy, /^OutOfMemoryError: .*near its limit of 500 MB/)
})

linux('enforceMemory needs a limit and a runner of its own', async (t) => {
  const messages = await valueOf(
    t,
    `return [{}, { shared: true }].map((more) => {
      try { leaf.with({ enforceMemory: true, ...more })() } catch (error) { return error.message }
    })`,
  )
  t.regex(messages[0], /Add Memory/)
  t.regex(messages[1], /does not go with enforceMemory/)
})

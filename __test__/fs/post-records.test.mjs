import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import test from 'ava'
import { runProcess } from 'grain-scheduler'
import { temporaryFolder } from './folder.mjs'

const example = fileURLToPath(new URL('../../examples/tasks/post-records.mts', import.meta.url))
const runExample = (args, env) =>
  runProcess(process.execPath, ['--import', 'tsx', example, ...args], { check: false, env })
const read = (file) => JSON.parse(readFileSync(file, 'utf8'))

async function setUp(t, count, respond) {
  const file = `${temporaryFolder(t)}/records.json`
  writeFileSync(file, JSON.stringify(Array.from({ length: count }, (_, n) => ({ n }))))
  const server = createServer(async (request, response) => respond(await json(request), response))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return [file, `http://127.0.0.1:${server.address().port}`]
}

test('the example posts three records at a time and saves every answer', async (t) => {
  const held = []
  let most = 0
  const [file, url] = await setUp(t, 12, ({ n }, response) => {
    most = Math.max(
      most,
      held.push(() => response.end(String(n * 2))),
    )
    // The pause gives a fourth request, if the limiter let one by, time to be counted.
    if (held.length === 3) setTimeout(() => held.splice(0).forEach((answer) => answer()), 30)
  })
  const { exitCode, stderr } = await runExample([file, url])
  t.is(exitCode, 0, stderr)
  t.is(most, 3)
  t.deepEqual(
    read(file),
    Array.from({ length: 12 }, (_, n) => ({ n, answer: n * 2 })),
  )
})

test('the example keeps its answers after a failure, and a second run posts only the rest', async (t) => {
  let isBroken = true
  const posted = new Set()
  const [file, url] = await setUp(t, 12, ({ n }, response) => {
    if (!isBroken) posted.add(n)
    response.writeHead(isBroken && n >= 9 ? 500 : 200).end(String(n))
  })
  const first = await runExample([file, url])
  t.is(first.exitCode, 1)
  t.regex(first.stderr, /answered 500/)
  const left = read(file).flatMap((record) => ('answer' in record ? [] : record.n))
  t.true(left.length >= 3 && left.length <= 5, `unanswered: ${left}`)

  isBroken = false
  t.is((await runExample([file, url])).exitCode, 0)
  t.deepEqual(
    [...posted].toSorted((a, b) => a - b),
    left,
  )
  t.true(read(file).every(({ n, answer }) => answer === n))
})

test('the example runs with no arguments', async (t) => {
  const { stdout } = await runExample([], { TMPDIR: temporaryFolder(t) })
  t.deepEqual(read(/^Saved 20 answers in (.*)$/m.exec(stdout)[1])[7], { n: 7, answer: 49 })
})

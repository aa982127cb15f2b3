import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import test from 'ava'
import { moveOnAfter, openProcess, withCancelScope } from 'grain-scheduler'
import { isRunning } from './program.mjs'

const shell = (script, body, options = {}) => openProcess('sh', ['-c', script], options, body)
const firstNumber = async (stream) => Number((await once(stream, 'data'))[0])

test('the body talks to the process, line by line', async (t) => {
  await shell('while read x; do echo "got $x"; done; exit 4', async ({ stdin, stdout, wait }) => {
    const lines = createInterface({ input: stdout })[Symbol.asyncIterator]()
    for (const word of ['a', 'b']) {
      stdin.write(`${word}\n`)
      t.is((await lines.next()).value, `got ${word}`)
    }
    stdin.end()
    t.deepEqual(await wait(), { exitCode: 4 })
  })
})

test('output that is read only after the exit is whole, and more than a pipe holds', async (t) => {
  await shell('head -c 1000000 /dev/zero >&2; echo out', async ({ stdout, stderr, wait }) => {
    await wait()
    t.is(await text(stdout), 'out\n')
    t.is((await text(stderr)).length, 1_000_000)
  })
  const joined = ({ stdout, stderr }) => Promise.all([text(stdout), text(stderr)])
  t.deepEqual(await shell('echo a; echo b >&2', joined, { stderr: 'stdout' }), ['a\nb\n', ''])
})

test('leaving the body ends the group, also by an error and against its will', async (t) => {
  let pids
  const body = async ({ pid, stdout }) => {
    pids = [pid, await firstNumber(stdout)]
    throw new RangeError('mine')
  }
  const script = 'trap "" TERM; sleep 60 & echo $!; wait'
  await t.throwsAsync(shell(script, body, { grace: 20 }), { message: 'mine' })
  t.deepEqual(pids.map(isRunning), [false, false])
})

test('a cancel frees a body that reads, and its partial result is dropped', async (t) => {
  let pid
  const outcome = await withCancelScope((scope) =>
    shell('echo $$; sleep 60', async ({ stdout }) => {
      pid = await firstNumber(stdout)
      scope.cancel()
      return text(stdout)
    }),
  )
  t.true(outcome.cancelledCaught)
  t.false(isRunning(pid))
})

test('a cancelled wait leaves the process running, and a signal ends it', async (t) => {
  await openProcess('sleep', ['60'], {}, async ({ pid, signal, wait }) => {
    t.true((await moveOnAfter(5, wait)).cancelledCaught)
    t.true(isRunning(pid))
    t.throws(() => signal('TERM'), { message: /such as 'SIGTERM'/ })
    signal('SIGINT')
    t.deepEqual(await wait(), { exitCode: 130, signal: 'SIGINT' })
  })
})

test('the body does not run for a program that is missing', async (t) => {
  await t.throwsAsync(openProcess('no-such-program', [], {}, t.fail), { message: /no such prog/ })
})

import test from 'ava'
import { launch } from './program.mjs'

async function interrupt(t, scenario, signal) {
  const program = launch(t, 'stoppable.mjs', [scenario])
  t.is(await program.line(), 'ready')
  program.child.kill(signal)
  return program
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`${signal} ends the process as it would have, after every cleanup`, async (t) => {
    const { ended } = await interrupt(t, 'two', signal)
    t.like(await ended, { signal, stdout: 'ready\nready\nquick\nslow\n', stderr: '' })
  })
}

test('nested work unwinds from the inside, and cleanup may open more', async (t) => {
  const { ended } = await interrupt(t, 'nested', 'SIGINT')
  t.like(await ended, { signal: 'SIGINT', stdout: 'ready\ninner\nouter\n', stderr: '' })
})

test('a second signal forces the stop', async (t) => {
  const { child, line, ended } = await interrupt(t, 'stuck', 'SIGINT')
  t.is(await line(), 'stuck')
  child.kill('SIGTERM')
  t.like(await ended, { signal: 'SIGTERM', stdout: 'ready\nstuck\nforced\n' })
})

test("an error during the stop is thrown, after the others' cleanup", async (t) => {
  const { code, stdout, stderr } = await (await interrupt(t, 'failing', 'SIGINT')).ended
  t.deepEqual({ code, stdout }, { code: 1, stdout: 'ready\nready\nslow\n' })
  t.regex(stderr, /cleanup failed/)
})

test('a program with its own handler gets Interrupted and goes on', async (t) => {
  const { ended } = await interrupt(t, 'handled', 'SIGTERM')
  t.like(await ended, { code: 0, stdout: 'ready\nown handler\ncleaned\ntrue SIGTERM\nwent on\n' })
})

test('there is one pair of listeners while open, none afterwards, and a thread just runs the body', async (t) => {
  t.like(await launch(t, 'stoppable.mjs', ['listeners']).ended, { stdout: '2 0 7\nwent on\n' })
})

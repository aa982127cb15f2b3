import test from 'ava'
import { program, ROOT } from '../programs.mjs'
import { CTRL_C, onLinux, onTerminal } from './terminal.mjs'

onLinux('a job pauses, steps and crashes, and its mission can pause too', async (t) => {
  const user = onTerminal(
    t,
    `
    const square = delayed(function square(x) {
      breakpoint()
      if (x < 0) throw new RangeError('negative')
      return x * x
    }).with(Cores(1))
    await run(async () => {
      const result = await square(3)
      breakpoint()
      await square(-1).catch((error) => console.log('caught', error.message))
    }, { debug: true })`,
  )
  t.regex(await user.prompt(), /^job square paused at main.mjs:3, in square/)
  t.is(await user.type('x = 5'), '5')
  t.regex(await user.type('next'), /paused at main.mjs:4/)
  t.regex(await user.type('c'), /^process \d+ paused at main.mjs:9/)
  t.is(await user.type('result'), '25')
  await user.type('c')
  t.regex(await user.type('c'), /^job square crashed: RangeError: negative/)
  t.is(await user.type('x'), '-1')
  user.press('c\r')
  t.regex(await user.ends(), /caught negative/)
})

const WAITING = `
  const work = delayed(async (secret) => {
    try {
      breakpoint()
      await sleepForever()
    } finally {
      console.log('job cleaned up')
    }
  }).with(Cores(1))
  await run(() => withCancelScope(async (scope) => {
    const job = work(42)
    await told('cancel')
    scope.cancel()
    setTimeout(() => console.log('long overdue'), 4000)
    await job
  }), { debug: true })`

onLinux("a job's cancel waits for its prompt", async (t) => {
  const user = onTerminal(t, WAITING, { env: { GRAIN_GRACE: '1s' } })
  await user.prompt()
  user.tell('cancel')
  await user.upTo(/long overdue\n/)
  t.is(await user.type('secret'), '42')
  user.press('c\r')
  t.regex(await user.ends(), /job cleaned up/)
})

onLinux("Ctrl-C at a job's prompt stops the mission in order", async (t) => {
  const user = onTerminal(t, WAITING)
  t.regex(await user.prompt(), /^job at main.mjs:2\S* paused at main.mjs:4/)
  user.press(CTRL_C)
  t.regex(await user.ends(130), /job cleaned up/)
})

onLinux('an actor that was placed on the local worker pauses too', async (t) => {
  const user = onTerminal(
    t,
    `
    const work = remote((secret) => { breakpoint() })
    const place = (n) => n.runInActor(work, [42], { resources: Cores(1) })
    await run(() => openActorNursery(place), { debug: true })`,
  )
  t.regex(await user.prompt(), /^actor work \w+ paused/)
  t.is(await user.type('secret'), '42')
  user.press('c\r')
  t.notRegex(await user.ends(), /crashed|grain/)
})

test("a process that cannot reach the root's folder warns and goes on", async (t) => {
  const { ended } = program(
    t,
    `import { attach, breakpoint } from '${ROOT}dist/debugger/index.js'
    attach({ folder: process.cwd() + '/on-another-machine' }, () => 'job far')
    breakpoint()
    console.log('went on')`,
  )
  const { stdout, stderr } = await ended
  t.is(stdout, 'went on\n')
  t.regex(stderr, /^grain: breakpoint\(\) in job far is skipped: .* the same machine/)
})

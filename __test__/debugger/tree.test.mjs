import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import test from 'ava'
import { isRunning, program, ROOT, until } from '../programs.mjs'
import { CTRL_C, IMPORTS, onLinux, onTerminal, TSX } from './terminal.mjs'

const THREE = `
  const work = remote(() => {
    const me = currentActor().name
    breakpoint()
    return me
  })
  await tree(async (n) => {
    const start = (name, spawner) => n.runInActor(work, [], { name, spawner })
    const portals = await Promise.all([start('a'), start('b'), start('c', 'thread')])
    console.log('results', ...(await Promise.all(portals.map((portal) => portal.result()))))
  })`

onLinux('actors in processes and threads take turns at the terminal', async (t) => {
  const user = onTerminal(t, THREE)
  const seen = []
  for (let left = 3; left > 0; left--) {
    const [, name] = /\(actor (\w) /.exec(await user.prompt())
    await user.paused(left)
    t.is(await user.type('me'), `'${name}'`)
    t.is(user.screen().match(/paused at/g).length, seen.push(name))
    user.press('c\r')
  }
  t.deepEqual(seen.sort(), ['a', 'b', 'c'])
  t.regex(await user.ends(), /results a b c/)
})

onLinux('Ctrl-C ends the whole tree, with those that wait for the terminal', async (t) => {
  const user = onTerminal(t, THREE)
  await user.prompt()
  await user.paused(3)
  user.press(CTRL_C)
  t.notRegex(await user.ends(130), /paused at|crashed|grain warn/)
})

onLinux('a root that is forced to end leaves the terminal sane, and no actor', async (t) => {
  const user = onTerminal(
    t,
    `
    const work = remote(() => { breakpoint() })
    await tree(async (n) => {
      await n.runInActor(work)
      try { await sleepForever() } finally { console.log('stopping') }
    })`,
  )
  await user.prompt()
  const [actor, root] = JSON.parse(await user.type('[process.pid, process.ppid]'))
  process.kill(root, 'SIGTERM')
  await user.upTo(/stopping/)
  process.kill(root, 'SIGTERM')
  await user.ends(143)
  await until(() => !isRunning(actor))
})

onLinux('an actor that dies with the terminal, or waiting for it, gives it up', async (t) => {
  const user = onTerminal(
    t,
    `
    const work = remote(() => { breakpoint() })
    const alone = (name) => openActorNursery(async (n) => {
      const portal = await n.startActor(name, { modules })
      fs.writeFileSync(name, String(await portal.run(pid)))
      await portal.run(work)
      await n.cancel()
    }).catch((error) => console.log(name, 'ended with', error.name))
    const pid = remote(() => process.pid)
    await openRootActor({ debug: true }, () => Promise.all(['a', 'b', 'c'].map(alone)))`,
  )
  const kill = (name) => process.kill(Number(readFileSync(`${user.folder}/${name}`)), 'SIGKILL')
  const [, holder] = /\(actor (\w) /.exec(await user.prompt())
  const [waiter, survivor] = ['a', 'b', 'c'].filter((name) => name !== holder)
  await until(async () => (await user.type('')) === '' && user.screen().endsWith('2 waiting) '))
  kill(waiter)
  await user.paused(2)
  kill(holder)
  await user.upTo(new RegExp(`actor ${holder} \\w+ has ended`))
  await user.upTo(new RegExp(`actor ${survivor} \\w+ paused at`))
  await user.prompt()
  user.press('c\r')
  await user.ends()
  t.is(user.screen().match(/ended with TransportClosed/g).length, 2)
})

onLinux('a grandchild outlasts heartbeats and grace at its prompt, then cleans up', async (t) => {
  const user = onTerminal(
    t,
    `
    const inner = remote(async () => {
      const secret = 42
      try {
        breakpoint()
        await sleepForever()
      } finally {
        console.log('inner cleaned up')
      }
    })
    const middle = remote(() => openActorNursery(async (n) => {
      await (await n.startActor('inner', { modules })).run(inner)
    }))
    await openRootActor({ debug: true }, () => withCancelScope(async (scope) => {
      void told('cancel').then(() => {
        scope.cancel()
        setTimeout(() => console.log('long overdue'), 4500)
      })
      await openActorNursery((n) => n.runInActor(middle))
    }))`,
    { env: { GRAIN_GRACE: '2s', GRAIN_HEARTBEAT_TIMEOUT: '3s' } },
  )
  t.regex(await user.prompt(), /^actor inner /)
  user.tell('cancel')
  await user.upTo(/long overdue\n/)
  t.is(await user.type('secret'), '42')
  user.press('c\r')
  t.regex(await user.ends(), /inner cleaned up/)
  t.notRegex(user.screen(), /grain warn|has ended|crashed/)
})

onLinux('an actor that ignores a cancel is still killed once the prompt has closed', async (t) => {
  const user = onTerminal(
    t,
    `
    const stubborn = remote(() => { breakpoint(); for (;;); })
    await tree(async (n) => {
      await n.runInActor(stubborn, [], { grace: 50 })
      await told('cancel')
      setTimeout(() => console.log('overdue'), 200)
      await n.cancel()
    })`,
  )
  await user.prompt()
  user.tell('cancel')
  await user.upTo(/overdue\n/)
  t.is(await user.type('1 + 1'), '2')
  user.press('c\r')
  t.regex(await user.ends(), /killing stubborn/)
})

onLinux('a step over a call gives the terminal to the actor that is called', async (t) => {
  const user = onTerminal(
    t,
    `
    const work = remote(() => { breakpoint(); return 7 })
    await tree(async (n) => {
      const portal = await n.startActor('callee', { modules })
      breakpoint()
      const answer = await portal.run(work)
      await n.cancel()
    })`,
  )
  await user.prompt()
  await user.type('next')
  t.regex(await user.type('next'), /^actor callee/)
  t.regex(await user.type('continue'), /^actor root \w+ paused at main.mjs:7/)
  t.is(await user.type('answer'), '7')
  user.press('c\r')
  await user.ends()
})

onLinux('neither the root nor a paused actor opens a TCP port', async (t) => {
  const user = onTerminal(
    t,
    `
    const work = remote(() => { breakpoint() })
    await tree((n) => n.runInActor(work))`,
  )
  await user.prompt()
  const tables = ['tcp', 'tcp6'].flatMap((name) => {
    try {
      return readFileSync(`/proc/net/${name}`, 'utf8').trim().split('\n')
    } catch {
      return []
    }
  })
  const tcp = new Set(tables.map((row) => `socket:[${row.trim().split(/\s+/)[9]}]`))
  for (const pid of JSON.parse(await user.type('[process.pid, process.ppid]'))) {
    const open = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`))
    t.true(open.some((target) => target.startsWith('socket:')))
    t.false(open.some((target) => tcp.has(target)))
  }
  user.press('c\r')
  await user.ends()
})

test('with no terminal, a breakpoint and a crash warn and go on', async (t) => {
  const { ended } = program(
    t,
    `${IMPORTS}
    const work = remote(() => { breakpoint(); breakpoint(); throw new Error('boom') })
    await tree((n) => n.runInActor(work)).catch((error) => console.log(error.cause.message))`,
  )
  const { code, stdout, stderr } = await ended
  t.deepEqual([code, stdout], [0, 'boom\n'])
  t.regex(
    stderr,
    /^grain: breakpoint\(\) in actor work \w+ is skipped: .*not a terminal.\ngrain: no prompt opens for the crash of actor work .*\n$/,
  )
})

test('without debug, a breakpoint says how to turn it on, and loads no inspector', async (t) => {
  const { ended } = program(
    t,
    `${IMPORTS}
    await openRootActor({}, breakpoint)
    console.log(process.moduleLoadList.includes('NativeModule inspector'))
    await import('node:inspector')
    console.log(process.moduleLoadList.includes('NativeModule inspector'))
    await openRootActor({ debug: 'yes' }, () => {}).catch((error) => console.log(error.message))`,
  )
  const { stdout, stderr } = await ended
  t.regex(stdout, /^false\ntrue\ndebug must be true or false, but got .yes.\.\n$/)
  t.regex(stderr, /^grain: breakpoint\(\) is skipped: debugging is off here. Pass debug: true.*\n$/)
})

onLinux('the example pauses three times, and then at its crash', async (t) => {
  const user = onTerminal(t, '', { main: `${ROOT}examples/actors/debug.mts`, flags: TSX })
  await user.prompt()
  await user.type('continue')
  t.regex(await user.type('continue'), /\[ 4, 30 \]\nactor south \w+ paused at .*debug.mts:15/)
  t.regex(await user.type('continue'), /crashed: RangeError/)
  t.is(await user.type('prices'), '[]')
  user.press('continue\r')
  t.regex(await user.ends(), /Actor south failed with RangeError: there are no prices/)
})

import { onLinux, onTerminal, TSX } from './terminal.mjs'

onLinux('a crash opens one prompt, on the frame that threw, before any teardown', async (t) => {
  const user = onTerminal(
    t,
    `
    function parse(text: string): never {
      const width: number = text.length
      throw new RangeError('too wide')
    }
    const inner = remote(async (input: string) => {
      await sleep(1)
      try { parse(input) } catch (error) { throw error }
    })
    const idle = remote(async () => {
      try { fs.writeFileSync('idle', ''); await sleepForever() } finally { console.log('sibling stopped') }
    })
    const middle = remote(() => openActorNursery((n) => n.runInActor(inner, ['hello'], { spawner: 'process' })))
    await tree(async (n) => {
      await n.runInActor(idle)
      await told('idle')
      await n.runInActor(middle)
    }).catch((error) => console.log('caught', error.cause.message))`,
    { main: 'main.mts', flags: TSX },
  )
  const opening = await user.prompt()
  t.regex(opening, /^actor inner \w+ crashed: RangeError: too wide\n +at parse .*main.mts:4:/)
  t.regex(opening, /Thrown at main.mts:4, in parse\n[^]*const width: number/)
  t.is(await user.type('[text, width, $error.name]'), "[ 'hello', 5, 'RangeError' ]")
  t.is(await user.type('locals'), "text = 'hello'\nwidth = 5")
  await user.type('up')
  t.is(await user.type('input'), "'hello'")
  t.regex(await user.type('next'), /^This code has ended/)
  t.notRegex(user.screen(), /sibling stopped/)
  user.press('c\r')
  t.regex(await user.ends(), /sibling stopped\ncaught too wide/)
})

onLinux('every kind of error of a call opens the prompt, and a caught one does not', async (t) => {
  const user = onTerminal(
    t,
    `
    const calls = [
      remote(() => { try { throw new Error('handled') } catch {} }),
      remote((path) => fs.readFileSync(path)),
      remote((path) => { throw 'a string' }),
      remote((path) => fs.promises.readFile(path)),
      remote((path) => { setTimeout(() => { const late = 1; null.field }); return sleepForever() }),
    ]
    await tree(async (n) => {
      const portal = await n.startActor('one', { modules })
      for (const call of calls) await portal.run(call, 'absent').catch(() => {})
    }).catch((error) => console.log('caught', error.cause.name))`,
  )
  t.regex(await user.prompt(), /^actor one \w+ crashed: Error: ENOENT/)
  t.is(await user.type('path'), "'absent'")
  t.regex(await user.type('c'), /crashed: 'a string'\nThrown at main.mjs:5/)
  t.regex(await user.type('c'), /ENOENT[^]*V8 kept no frame/)
  t.is(await user.type('$error.code'), "'ENOENT'")
  t.regex(await user.type('c'), /crashed: TypeError[^]*Thrown at main.mjs:7/)
  t.is(await user.type('late'), '1')
  user.press('c\r')
  t.regex(await user.ends(), /caught TypeError/)
})

onLinux("the root's own crash opens the prompt while its actors still live", async (t) => {
  const user = onTerminal(
    t,
    `
    const pid = remote(() => process.pid)
    await tree(async (n) => {
      const child = await (await n.startActor('child', { modules })).run(pid)
      throw new Error('in the root')
    })`,
  )
  t.regex(await user.prompt(), /^actor root \w+ crashed: Error: in the root/)
  t.is(await user.type('process.kill(child, 0)'), 'true')
  user.press('c\r')
  t.notRegex(await user.ends(1), /crashed/)
})

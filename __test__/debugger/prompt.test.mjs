import { CTRL_C, CTRL_D, onLinux, onTerminal, TSX } from './terminal.mjs'

const line = (text) => Number(/^> +(\d+)/m.exec(text)?.[1])

const typed = (types) => `
const total = 'outer'
function double(value${types}) {
  const twice = value * 2
  return twice
}
const work = remote(async (n${types}) => {
  let total = n + 1
  breakpoint()
  const doubled = double(total)
  await sleep(1)
  try { JSON.parse('{') } catch {}
  total = double(doubled)
  return total
})
console.log(total, await tree(async (n) => (await n.runInActor(work, [20])).result()))`

for (const { language, source, ...options } of [
  { language: 'JavaScript', source: typed('') },
  { language: 'TypeScript', source: typed(': number'), main: 'main.mts', flags: TSX },
]) {
  onLinux(`the prompt shows, evaluates and steps through ${language}`, async (t) => {
    const user = onTerminal(t, source, options)
    const opening = await user.prompt()
    t.regex(opening, /^actor work \w{6} paused at main\.m[jt]s:9\b/)
    t.true(opening.includes('>  9    breakpoint()'))
    t.true(opening.includes(source.split('\n')[6]))
    t.is(await user.type('total'), '21')
    t.is(await user.type('p n'), '20')
    t.is(await user.type('n + 1'), '21')
    t.is(
      await user.type('{ total: new Map([[n, "total"]]) }'),
      "{ total: Map(1) { 20 => 'total' } }",
    )
    t.regex(await user.type('locals'), /^n = 20\ntotal = 21\ndoubled = /)
    t.is(await user.type('missing'), 'Uncaught ReferenceError: missing is not defined')
    t.regex(await user.type('await 1'), /^Nothing can be awaited/)
    t.is(await user.type('total = 100'), '100')
    t.is(line(await user.type('next')), 10)
    t.is(line(await user.type('step')), 4)
    t.regex(await user.type('backtrace'), /^> #0 main.m.s:4, in double\n {2}#1 main.m.s:10\b.*$/)
    t.is(line(await user.type('up')), 10)
    t.is(await user.type('total'), '100')
    t.is(line(await user.type('down')), 4)
    t.regex(await user.type('list'), /^ +2 {2}const total = 'outer'\n[^]*\n +11 {4}await sleep/m)
    t.regex(await user.type('list'), /^ +12 {4}try/)
    t.is(line(await user.type('out')), 11)
    t.is(line(await user.type('n')), 12)
    t.is(line(await user.type('')), 13)
    t.is(line(await user.type('')), 14)
    user.press('continue\r')
    t.regex(await user.ends(), /outer 400/)
  })
}

onLinux('a step past the end of a call lets the actor go on', async (t) => {
  const user = onTerminal(
    t,
    `
    const first = remote(() => {
      breakpoint()
    })
    const second = remote(() => 'undisturbed')
    await tree(async (n) => {
      const portal = await n.startActor('one', { modules })
      await portal.run(first)
      await told('go')
      console.log(await portal.run(second))
      await n.cancel()
    })`,
  )
  await user.prompt()
  t.is(line(await user.type('next')), 4)
  user.press('next\r')
  await user.paused(0)
  user.tell('go')
  t.regex(await user.ends(), /undisturbed/)
})

const LOOP = `
  await openRootActor({ debug: true }, async () => {
    try {
      for (let round = 0; round < 3; round++) {
        breakpoint()
        await sleep(round === 2 ? 0 : 20)
      }
      await told('go')
    } finally {
      console.log('cleaned up')
    }
  })
  console.log('ran to the end')`

onLinux('the root itself can pause, with history, pasted lines, Ctrl-D and detach', async (t) => {
  const user = onTerminal(t, LOOP, { files: { go: '' } })
  t.regex(await user.prompt(), /^actor root \w{6} paused/)
  t.is(await user.type('round + 40'), '40')
  user.press(CTRL_D)
  await user.upTo(/paused at/)
  await user.prompt()
  user.press('\x1b[A\r')
  await user.upTo(/^41$/m)
  await user.prompt()
  user.press('round + 50\rdetach\r')
  const rest = await user.ends()
  t.regex(rest, /^51$[^]*ran to the end/m)
  t.notRegex(rest, /paused at/)
})

for (const [name, keys] of [
  ['quit', 'quit\r'],
  ['Ctrl-C', CTRL_C],
]) {
  onLinux(`${name} stops the program in order, and leaves the terminal sane`, async (t) => {
    const user = onTerminal(t, LOOP)
    await user.prompt()
    user.press(keys)
    const rest = await user.ends(130)
    t.regex(rest, /cleaned up/)
    t.notRegex(rest, /paused at|ran to the end/)
  })
}

onLinux('Ctrl-C drops a line that has been begun', async (t) => {
  const user = onTerminal(t, LOOP, { files: { go: '' } })
  await user.prompt()
  user.press(`mistake${CTRL_C}round + 7\rdetach\r`)
  t.regex(await user.ends(), /^7$/m)
})

onLinux('steps enter a nursery and return to an awaiter, also under CommonJS', async (t) => {
  const user = onTerminal(
    t,
    `
    import { openNursery } from 'grain-scheduler'
    async function nap() {
      await sleep(1)
    }
    void openRootActor({ debug: true }, async () => {
      breakpoint()
      await openNursery(async () => {
        await nap()
        console.log(existsSync('.'))
      })
    })`,
    { main: 'main.ts', flags: TSX },
  )
  await user.prompt()
  t.is(await user.type("existsSync('main.ts')"), 'true')
  const lines = []
  for (const step of ['next', 'step', 'step', 'next', 'next'])
    lines.push(line(await user.type(step)))
  t.deepEqual(lines, [8, 9, 4, 5, 10])
  user.press('c\r')
  await user.ends()
})

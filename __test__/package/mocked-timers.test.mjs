import test from 'ava'

import { program } from '../programs.mjs'

const WORK = `import { Cores, delayed, moveOnAfter, openActorNursery, remote, run, sleep, sleepForever, toThread } from './library.mjs'
const square = delayed((x) => (console.log('printed'), x * x)).with(Cores(1))
const double = remote((x) => x * 2)
export async function work() {
  await sleep(0)
  await sleep(5)
  const { cancelledCaught } = await moveOnAfter(5, sleepForever)
  await moveOnAfter(600_000, () => sleep(1))
  const job = await run(() => square(3), { local: Cores(1) })
  const actor = await openActorNursery(async (nursery) => {
    const portal = await nursery.startActor('doubler', { modules: [import.meta.url] })
    return portal.run(double, 5).finally(() => portal.cancelActor())
  })
  return [cancelledCaught, job, await toThread(double, 4), actor].join()
}`
const LIBRARY = `export * from 'grain-scheduler'
export { openActorNursery } from 'grain-scheduler/actors'`

const MOCK = `(await import('node:test')).mock.timers.enable()`
const IMPORT = `const { work } = await import('./work.mjs')`

for (const [when, steps] of [
  ['before', [MOCK, IMPORT]],
  ['after', [IMPORT, MOCK]],
]) {
  test(`the library keeps real time under timers mocked ${when} it is imported`, async (t) => {
    const main = `${steps.join(';\n')}
      setTimeout(() => console.log('the mock has let a timer through'), 1)
      console.log(await work())`
    const files = { 'work.mjs': WORK, 'library.mjs': LIBRARY }
    const ended = await program(t, main, { files, timeout: 60_000 }).ended
    t.like(ended, { code: 0, stdout: 'printed\ntrue,9,8,10\n' }, ended.stderr)
  })
}

import test from 'ava'
import { Cores, delayed, Event, run, sleepForever } from 'grain-scheduler'
import { newFolder } from './folders.mjs'
import { act, plain, script, stampLeaf } from './functions.mjs'

const call = delayed((body) => body())

/** Whether the cached branch `act` is stored after one mission in which it does `action`. */
async function isStored(t, action, main = () => act()) {
  const options = { cache: newFolder(t), local: Cores(1) }
  script.act = action
  await run(main, options).catch(() => {})
  script.act = () => 'ran again'
  return (await run(() => act(), options)) !== 'ran again'
}

const fail = () => call(() => Promise.reject(new Error('disk full')))

const SPOILERS = {
  'fails after the branch has returned': () => void fail(),
  'fails, and the branch catches that': () => fail().catch(() => 'fallback'),
  'is cancelled': () => call(sleepForever).cancel(),
  'fails, and was called by an uncached branch': () => call(() => void fail()),
  'fails, and was called when another had ended': () => void plain(1).then(() => void fail()),
  'fails, and was called by a cached branch': (inner) => (inner ? void fail() : act('inner')),
  'is a leaf that cannot be sent its arguments': () =>
    void stampLeaf.with({ cache: false })(plain(() => {})),
}

for (const [fate, action] of Object.entries(SPOILERS)) {
  test.serial(`a branch is not stored if one of its jobs ${fate}`, async (t) => {
    t.false(await isStored(t, action))
  })
}

test.serial(
  'a branch settles before its jobs do, and is stored when they have succeeded',
  async (t) => {
    const released = new Event()
    const action = () => (void call(() => released.wait()), ['as returned'])
    const options = { cache: newFolder(t), local: false }
    script.act = action
    await run(async () => {
      const result = await act()
      result.push('changed by the caller')
      released.set()
    }, options)
    script.act = () => 'ran again'
    t.deepEqual(await run(() => act(), options), ['as returned'])
  },
)

test.serial('a failure elsewhere does not keep a branch from being stored', async (t) => {
  const main = () => Promise.allSettled([act(), fail()])
  t.true(await isStored(t, () => void stampLeaf(plain(1)), main))
})

import test from 'ava'
import { delayed, eachSettled, JobCancelled, run, sleep, sleepForever } from 'grain-scheduler'

const check = delayed(async (x) => {
  await sleep(x)
  if (x % 2) throw new RangeError(`${x} is odd`)
  return x
})

test('eachSettled waits for all, keeps their order, and sees their errors', async (t) => {
  const outcomes = await run(() =>
    eachSettled([check(20), check(1), 'plain', Promise.reject('no'), check(3).add(1)]),
  )
  t.deepEqual(outcomes, [
    { status: 'fulfilled', value: 20 },
    { status: 'rejected', reason: new RangeError('1 is odd') },
    { status: 'fulfilled', value: 'plain' },
    { status: 'rejected', reason: 'no' },
    { status: 'rejected', reason: new RangeError('3 is odd') },
  ])
  t.deepEqual(await eachSettled(new Set()), [])
})

test('an eachSettled that nobody wants hides no error', async (t) => {
  await t.throwsAsync(
    run(() => void eachSettled([check(1)])),
    { message: '1 is odd' },
  )
})

test('it is an argument like any other, and cancelling it reaches its jobs', async (t) => {
  const statuses = delayed((outcomes) => outcomes.map(({ status }) => status))
  await run(async () => {
    t.deepEqual(await statuses(eachSettled([check(1), check(2)])), ['rejected', 'fulfilled'])
    const all = eachSettled([delayed(() => sleepForever())()])
    all.cancel()
    t.true((await all)[0].reason instanceof JobCancelled)
  })
})

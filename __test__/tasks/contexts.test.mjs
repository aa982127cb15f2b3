import {
  BrokenResourceError,
  currentTime,
  failAfter,
  gatherContexts,
  moveOnAfter,
  openNursery,
  sharedContext,
  sleep,
  sleepForever,
  TooSlowError,
} from 'grain-scheduler'
import { shielded, simulate } from './simulate.mjs'

/** An opener that takes `delay` to open and to close, and logs how it ended. */
const resource = (log, name, delay) => async (use) => {
  await sleep(delay)
  log.push(`open ${name}`)
  let ending = 'abort'
  try {
    await use(name)
    ending = 'commit'
  } finally {
    await shielded(() => sleep(delay))
    log.push(`${ending} ${name}`)
  }
}

/** An opener whose background task fails after 10 ms. */
const crashing = (error) => (use) =>
  openNursery((n) => {
    n.startSoon(() => sleep(10).then(() => Promise.reject(error)))
    return use('doomed')
  })

const slowToStop = (log) => () =>
  sleepForever().finally(() => shielded(() => sleep(50).then(() => log.push('body stopped'))))

simulate('contexts open at once, give their values in order and close at once', async (t) => {
  const log = []
  const values = await gatherContexts(
    [resource(log, 'a', 20), resource(log, 'b', 10)],
    (all) => all,
  )
  t.deepEqual(values, ['a', 'b'])
  t.deepEqual(log, ['open b', 'open a', 'commit b', 'commit a'])
  t.is(currentTime(), 40)
  t.deepEqual(await gatherContexts([], (all) => all), [])
})

simulate('a failure to open, or of the body, aborts the contexts that are open', async (t) => {
  const error = new Error('failed')
  const fail = () => sleep(5).then(() => Promise.reject(error))
  const log = []
  await t.throwsAsync(
    gatherContexts([resource(log, 'a', 1), fail], () => t.fail()),
    { is: error },
  )
  await t.throwsAsync(gatherContexts([resource(log, 'b', 1)], fail), { is: error })
  t.deepEqual(log, ['open a', 'abort a', 'open b', 'abort b'])
})

simulate('no context closes before the body has stopped', async (t) => {
  const log = []
  await moveOnAfter(5, () => gatherContexts([resource(log, 'a', 1)], slowToStop(log)))
  const error = new Error('crashed')
  await t.throwsAsync(gatherContexts([resource(log, 'b', 1), crashing(error)], slowToStop(log)), {
    is: error,
  })
  t.deepEqual(log, ['open a', 'body stopped', 'abort a', 'open b', 'body stopped', 'abort b'])
})

simulate('a context that ends early is an error, not a hang', async (t) => {
  for (const open of [
    (opener) => gatherContexts([opener], sleepForever),
    (opener) => sharedContext(t, opener, sleepForever),
  ]) {
    await t.throwsAsync(
      open(() => {}),
      { instanceOf: BrokenResourceError },
    )
    await t.throwsAsync(
      open((use) => moveOnAfter(5, use)),
      { instanceOf: BrokenResourceError },
    )
    await t.throwsAsync(
      open((use) => failAfter(5, use)),
      { instanceOf: TooSlowError },
    )
  }
})

simulate('a shared context outlives its first user and closes with its last', async (t) => {
  const log = []
  const user = (body) => sharedContext(t, resource(log, 'db', 10), body)
  const results = await Promise.all([
    moveOnAfter(5, () => user(() => t.fail())).then(currentTime),
    user(() => Promise.reject(new Error('own'))).catch(currentTime),
    user((db) => sleep(30).then(() => user((again) => [db, again]))),
  ])
  t.deepEqual(results, [5, 10, ['db', 'db']])
  t.deepEqual(log, ['open db', 'commit db'])
  t.is(currentTime(), 50)
})

simulate('a user that comes while it closes gets a new one afterwards', async (t) => {
  const log = []
  const user = () => sharedContext(t, resource(log, 'db', 10), () => {})
  await Promise.all([user(), sleep(15).then(user), sleep(16).then(user)])
  t.deepEqual(log, ['open db', 'commit db', 'open db', 'commit db'])
})

simulate('an opening that nobody waits for any more is cancelled', async (t) => {
  t.true(
    (await moveOnAfter(5, () => sharedContext(t, sleepForever, () => t.fail()))).cancelledCaught,
  )
  t.is(
    await sharedContext(
      t,
      (use) => use('fresh'),
      (value) => value,
    ),
    'fresh',
  )
})

simulate('a shared context that fails gives its error to every user', async (t) => {
  const error = new Error('crashed')
  const users = [sleepForever, slowToStop([])].map((body) =>
    sharedContext(t, crashing(error), body),
  )
  await Promise.all(users.map((user) => t.throwsAsync(user, { is: error })))
  const failsToClose = (use) => use().then(() => Promise.reject(error))
  await t.throwsAsync(
    moveOnAfter(1, () => sharedContext(t, failsToClose, sleepForever)),
    { is: error },
  )
})

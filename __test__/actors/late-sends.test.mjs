import test from 'ava'
import { LateSends } from '../../dist/actors/dialogue/late-sends.js'

/** Sends twice a second after the peer's close, and tells when a send first fails. */
function sendForEver(t, state, hasUnread) {
  const { uptime } = process
  t.teardown(() => (process.uptime = uptime))
  const warnings = []
  const sends = new LateSends(true, (problem) => warnings.push(problem))
  state(sends)
  for (let sent = 0; sent < 1000; sent++) {
    process.uptime = () => sent / 2
    if (!sends.shouldDrop(sent, hasUnread)) return { seconds: sent / 2, warnings }
  }
  return { seconds: Infinity, warnings }
}

test.serial('an endless sender inside a loop is stopped, later if values are unread', (t) => {
  const inLoop = (sends) => Object.assign(sends, { taken: 1, busyLoops: 1 })
  t.is(sendForEver(t, inLoop, false).seconds, 5)
  const { seconds, warnings } = sendForEver(t, inLoop, true)
  t.is(seconds, 30)
  t.regex(warnings.at(-1), /has not read all/)
})

test.serial('so is one beside a loop that has ended, at once if that has read nothing', (t) => {
  const afterLoop = (taken) => (sends) => Object.assign(sends, { taken }).onEndSeen()
  t.deepEqual(sendForEver(t, afterLoop(1), false), { seconds: 1, warnings: [] })
  t.deepEqual(sendForEver(t, afterLoop(0), false), { seconds: 0, warnings: [] })
})

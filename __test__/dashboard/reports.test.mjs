import test from 'ava'
import { FailureReporter, readReport } from '../../dist/dashboard/reports.js'

function reporting(now = () => 1000) {
  const sent = []
  return { sent, reporter: new FailureReporter('survey', (text) => sent.push(text), now) }
}

test('a million failures in ten seconds make a few dozen reports, and all are counted', (t) => {
  let time = 0
  const { sent, reporter } = reporting(() => time)
  const error = new Error('again')
  for (let index = 0; index < 1_000_000; index++, time += 0.01) reporter.report('fit', 'w', error)
  t.is(sent.length, 39)
  time += 1000
  reporter.report('fit', undefined, error)
  t.like(readReport(sent.at(-1)), { number: 1_000_001, mission: 'survey', job: 'fit', worker: '' })
})

test('a long error is cut to what the scheduler keeps, however its text is escaped', (t) => {
  const { sent, reporter } = reporting()
  for (const unit of ['x', '\0', '😀', '\ud800']) {
    const long = unit.repeat(100_000)
    reporter.report(long, long, new Error(long))
    t.true(Buffer.byteLength(sent.at(-1)) <= 16 * 1024)
    t.regex(readReport(sent.at(-1)).stack, /^Error: .+…$/su)
  }
})

test('whatever was thrown can be reported', (t) => {
  const { sent, reporter } = reporting()
  const unprintable = Object.assign(new Error('x'), { toString: undefined, valueOf: undefined })
  for (const thrown of [undefined, 7n, { code: 3 }, unprintable]) reporter.report('f', 'w', thrown)
  t.deepEqual(
    sent.map((text) => readReport(text).message),
    ['undefined', '7n', '{ code: 3 }', 'An error that cannot be printed'],
  )
})

test('a report in another format is passed over', (t) => {
  const { sent, reporter } = reporting()
  reporter.report('f', 'w', new Error('x'))
  const changed = (change) => JSON.stringify({ ...JSON.parse(sent[0]), ...change })
  t.truthy(readReport(changed({})))
  for (const text of ['', 'null', '[]', changed({ version: 2 }), changed({ stack: {} })])
    t.is(readReport(text), undefined)
})

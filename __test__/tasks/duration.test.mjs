import test from 'ava'
import { defaultGrace, parseDuration } from '../../dist/tasks/index.js'

test('durations are read as milliseconds', (t) => {
  const cases = [
    [0, 0],
    [1.5, 1.5],
    [Infinity, Infinity],
    ['250ms', 250],
    ['1.1s', 1100],
    ['.5s', 500],
    ['30m', 1_800_000],
    ['1h30m', 5_400_000],
    [' 1h 30m ', 5_400_000],
    ['2d', 172_800_000],
    ['1:30:00', 5_400_000],
    ['100:00:01', 360_001_000],
    ['1-12:00:00', 129_600_000],
  ]
  for (const [duration, expected] of cases) t.is(parseDuration(duration), expected, `${duration}`)
})

test('what is negative, ambiguous or unreadable is refused by name', (t) => {
  for (const bad of [
    -1,
    NaN,
    '',
    '90',
    '1:30',
    '-1s',
    '1x',
    '1s!',
    '1min',
    '1:60:00',
    null,
    5n,
    {},
  ]) {
    t.throws(() => parseDuration(bad, 'The limit'), { message: /^The limit must be/ })
  }
})

test('the grace period is 5 s unless GRAIN_GRACE says otherwise', (t) => {
  for (const [setting, expected] of [
    ['', 5000],
    ['1.5s', 1500],
    ['200', 200],
  ]) {
    process.env.GRAIN_GRACE = setting
    t.is(defaultGrace(), expected)
  }
  process.env.GRAIN_GRACE = 'soon'
  t.throws(defaultGrace, { message: /GRAIN_GRACE.*'soon'/ })
})

import test from 'ava'
import { TagReader, tagLines } from '../../../dist/jobs/record/line-tags.js'

test('tags come off exactly, wherever the stream is cut', (t) => {
  const parts = [
    [12, 'one\n\x1b[31mtwo é\x1b[0m\n'],
    [undefined, 'from a subprocess\nwith no end'],
    [345, 'a long line, '],
    [345, 'continued\n'],
    [6, '\n'],
  ]
  const bytes = Buffer.concat(
    parts.map(([job, text]) => (job ? tagLines(Buffer.from(text), job) : Buffer.from(text))),
  )
  const byByte = (pieces) => pieces.flatMap(({ job, text }) => [...text].map((b) => `${job}:${b}`))
  const expected = byByte(parts.map(([job, text]) => ({ job, text: Buffer.from(text) }))).join()
  for (let size = 1; size <= bytes.length; size++) {
    const reader = new TagReader()
    const pieces = []
    for (let at = 0; at < bytes.length; at += size)
      pieces.push(...reader.read(bytes.subarray(at, at + size)))
    t.is(byByte(pieces).join(), expected, `in chunks of ${size}`)
    t.true(reader.isBetweenLines)
  }
})

import { deepStrictEqual } from 'node:assert'
import { execFileSync } from 'node:child_process'

import test from 'ava'
import fc from 'fast-check'
import { SerializationError } from 'grain-scheduler'

import { decodeValue } from '../../dist/wire/index.js'
import { encoded, roundTrip } from './round-trip.mjs'

/** Counts the functions that the codec compiles. */
let compiled = 0
globalThis.Function = new Proxy(Function, {
  construct: (target, args) => (compiled++, new target(...args)),
})

/** Often enough for both directions to compile its layout. */
function makeCommon(object) {
  const copies = Array.from({ length: 400 }, () => ({ ...object }))
  deepStrictEqual(roundTrip(copies), copies)
}

const CODE = ['"]);process.exit(3);//', "'", '`${0}`', '\\', '\n', '*/', 'constructor', 'é', '7']

test('a compiled layout gives the bytes and the values of the plain loop, whatever its keys', (t) => {
  const key = fc.oneof(fc.string({ minLength: 1 }), fc.constantFrom(...CODE))
  const record = fc.dictionary(key, fc.jsonValue({ maxDepth: 0 }), {
    minKeys: 1,
    noNullPrototype: true,
  })
  const before = compiled
  const property = fc.property(record, (object) => {
    const plain = encoded(object)
    makeCommon(object)
    deepStrictEqual(encoded(object), plain)
    deepStrictEqual(Object.entries(decodeValue(plain)), Object.entries(object))
    for (let end = 0; end < plain.length; end++) {
      t.throws(() => decodeValue(plain, 0, end), { instanceOf: SerializationError })
    }
  })
  fc.assert(property, { seed: 11, numRuns: 60 })
  t.true(compiled - before > 100)
})

test('an object that only resembles a common one keeps its own keys and order', (t) => {
  makeCommon({ id: 1, left: 2, right: 3 })
  for (const other of [
    { id: 1, left: 2, wrong: 3 },
    { id: 1, right: 2, left: 3 },
    { id: 1, left: 2, rights: 3 },
    { id: 1, left: 2 },
    { id: 1, left: 2, right: 3, more: 4 },
    JSON.parse('{"id":1,"left":2,"__proto__":3}'),
  ]) {
    t.deepEqual(Object.entries(roundTrip(other)), Object.entries(other))
  }
})

test('a common object keeps its cycles, reads each getter once, and names an offender', (t) => {
  makeCommon({ name: 1, next: 2 })
  const ring = { name: 'a', next: undefined }
  ring.next = { name: 'b', next: ring }
  const copy = roundTrip(ring)
  t.is(copy.next.next, copy)
  let reads = 0
  const lazy = {
    get name() {
      return ++reads
    },
    next: { name: 1, next() {} },
  }
  t.throws(() => encoded(lazy), { message: /^Cannot send value\.next\.next: / })
  t.is(reads, 1)
})

test('where Node forbids compiling, values still cross', (t) => {
  const program = `
    import { roundTrip } from ${JSON.stringify(new URL('round-trip.mjs', import.meta.url))}
    console.log(roundTrip(Array.from({ length: 1000 }, (_, index) => ({ index }))).at(-1).index)`
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module']
  t.is(execFileSync(process.execPath, [...flags, '-e', program], { encoding: 'utf8' }), '999\n')
})

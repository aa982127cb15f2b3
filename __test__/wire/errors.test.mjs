import { readFileSync } from 'node:fs'
import { Socket } from 'node:net'

import test from 'ava'
import * as grain from 'grain-scheduler'

import { ByteWriter, decodeError, encodeError } from '../../dist/wire/index.js'
import { rethrown, roundTrip } from './round-trip.mjs'

test('an error keeps its class, fields, cause and remote frames', (t) => {
  const cause = t.throws(() => readFileSync('/no/such/file'))
  const error = Object.assign(new RangeError('too far', { cause }), { limit: 3n })
  const copy = rethrown(error)
  t.true(copy instanceof RangeError)
  t.deepEqual({ ...copy }, { limit: 3n })
  t.is(copy.message, 'too far')
  t.is(copy.cause.code, 'ENOENT')
  t.is(copy.stack, `${error.stack}\n    --- thrown in worker n01 ---`)
})

test('aggregated and suppressed errors cross, cycles included', (t) => {
  const first = new TypeError('a')
  const error = Object.assign(new AggregateError([first, 7], 'all'), { suppressed: [first] })
  first.cause = error
  const copy = rethrown(error)
  t.true(copy instanceof AggregateError && copy.errors[0] instanceof TypeError)
  t.is(copy.suppressed[0], copy.errors[0])
  t.is(copy.errors[0].cause, copy)
})

test('every error class of the library arrives as itself', (t) => {
  const classes = Object.values(grain).filter((value) => value?.prototype instanceof Error)
  t.true(classes.includes(grain.SerializationError))
  for (const type of classes) {
    const error = Object.setPrototypeOf(new Error('x'), type.prototype)
    t.true(rethrown(error) instanceof type, type.name)
  }
})

test("a user's error arrives as its nearest known class, under its own name", (t) => {
  class Invalid extends TypeError {
    name = 'Invalid'
  }
  const copy = roundTrip(new Invalid('no'))
  t.true(copy instanceof TypeError)
  t.is(String(copy), 'Invalid: no')
  t.like(rethrown(new DOMException('stop', 'AbortError')), { name: 'AbortError', code: 20 })
})

test('a registered error arrives as itself, or with its message where it is unknown', (t) => {
  class Quota extends Error {}
  grain.registerType(Quota, { encode: (error) => error.message, decode: (text) => new Quota(text) })
  const error = new Quota('full')
  t.true(rethrown(error) instanceof Quota)
  t.true(rethrown(error).stack.startsWith(error.stack))

  const writer = new ByteWriter()
  encodeError(writer, error)
  writer.bytes.write('Other', writer.bytes.indexOf('Quota'))
  t.is(decodeError(writer.bytes, 0, writer.length, 'there').message, 'full')
})

test('fields that cannot cross are described, and the rest stay', (t) => {
  const socket = new Socket()
  const kept = { a: 1 }
  const deep = Array.from({ length: 5000 }).reduce((inner) => [inner], kept)
  const error = Object.assign(new Error('x'), { socket, deep, info: { retry() {}, kept }, kept })
  Object.defineProperty(error, 'broken', { get: () => JSON.parse('{') })
  const copy = rethrown(error)
  t.is(copy.socket, '[Socket]')
  t.regex(copy.deep, /not sent: .*nested deeper/)
  t.regex(copy.broken, /not sent: reading it failed/)
  t.deepEqual(copy.info, { retry: '[Function: retry]', kept })
  t.is(copy.kept, copy.info.kept)
})

test('anything at all can be thrown', (t) => {
  for (const thrown of ['text', undefined, null, 0, { code: 4 }])
    t.deepEqual(rethrown(thrown), thrown)
  t.is(rethrown(Symbol('s')), 'Symbol(s)')
  const { proxy, revoke } = Proxy.revocable({}, {})
  revoke()
  t.regex(rethrown(proxy).message, /was thrown/)
})

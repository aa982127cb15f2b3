import { deepStrictEqual } from 'node:assert'
import { spawnSync } from 'node:child_process'
import { runInNewContext } from 'node:vm'

import test from 'ava'
import fc from 'fast-check'
import { registerType, SerializationError } from 'grain-scheduler'

import * as wire from '../../dist/wire/index.js'
import { encoded, roundTrip } from './round-trip.mjs'

const { ByteWriter, decodeValue, encodeArguments, encodeCanonical, encodeValue, REFUSAL } = wire

const codeUnits = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) })
const anyValue = fc.anything({
  key: fc.oneof(fc.string(), codeUnits, fc.constantFrom('__proto__', 'constructor', '0')),
  values: [
    ...[
      fc.boolean(),
      fc.integer(),
      fc.double(),
      codeUnits,
      fc.string({ maxLength: 200, size: 'max' }),
    ],
    fc.constantFrom(null, undefined, -0, NaN, 127, 128, 2 ** 31, -(2 ** 31)),
  ],
  ...{ withBigInt: true, withBoxedValues: true, withMap: true, withSet: true, maxDepth: 4 },
  ...{ withNullPrototype: true, withSparseArray: true, withTypedArray: true },
})

const refusal = (t, value) =>
  t.throws(() => encoded(value, 'args'), { instanceOf: SerializationError })

test('any value comes back equal', (t) => {
  const property = fc.property(anyValue, (value) => deepStrictEqual(roundTrip(value), value))
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 1500 }))
})

test('any graph keeps its cycles and shared parts', (t) => {
  const graphs = fc.array(fc.array(fc.nat(), { maxLength: 4 }), {
    minLength: 1,
    maxLength: 80,
    size: 'max',
  })
  const property = fc.property(graphs, (edges) => {
    const nodes = edges.map((_, index) => [[], new Map(), {}][index % 3])
    const child = (node, key) => (node instanceof Map ? node.get(key) : node[key])
    edges.forEach((targets, from) =>
      targets.forEach((to, key) => {
        if (nodes[from] instanceof Map) nodes[from].set(key, nodes[to % nodes.length])
        else nodes[from][key] = nodes[to % nodes.length]
      }),
    )
    const copy = roundTrip(nodes)
    return edges.every((targets, from) =>
      targets.every((to, key) => child(copy[from], key) === copy[to % nodes.length]),
    )
  })
  t.notThrows(() => fc.assert(property, { seed: 2, numRuns: 200 }))
})

test('the corners of the language cross as structuredClone carries them', (t) => {
  const long = Object.assign(
    Array.from({ length: 500 }, (_, index) => index),
    { unit: 'm' },
  )
  const holeAndName = Object.assign([1, 2, 3], { name: 'x' })
  Reflect.deleteProperty(holeAndName, 1)
  const floats = [-0, NaN, Infinity, ...long.map((index) => index / 3)]
  const values = [
    floats,
    [...floats, '1'],
    ...[new Date(5), /a\/b/giu, Object(1n), 'abc'.match(/b/), long, holeAndName, -(2n ** 200n)],
    ...[Object.assign([], { 4e9: 1 }), JSON.parse('{"__proto__":{"x":1}}'), 'é'.repeat(999)],
    ...['\ud800'.repeat(99), Uint8Array.of(1, 2).buffer, new DataView(Uint8Array.of(7).buffer)],
  ]
  for (const value of values)
    t.notThrows(() => deepStrictEqual(roundTrip(value), structuredClone(value)))
  t.is(roundTrip(new Date(NaN)).getTime(), NaN)
  t.is(roundTrip(new ArrayBuffer(2, { maxByteLength: 9 })).maxByteLength, 9)
})

test('values made in another realm cross', (t) => {
  const value = runInNewContext('({ a: [1], m: new Map([[1, new Date(2)]]), t: Int8Array.of(3) })')
  t.deepEqual(roundTrip(value), { a: [1], m: new Map([[1, new Date(2)]]), t: Int8Array.of(3) })
})

test('a Buffer stays a Buffer, and a view carries only its own bytes', (t) => {
  const large = new Float64Array(1e6).fill(1.5)
  const bytes = encoded([large.subarray(10, 12), Buffer.from('hi')])
  t.true(bytes.length < 40)
  const [view, buffer] = decodeValue(bytes)
  bytes.fill(0)
  t.deepEqual(view, Float64Array.of(1.5, 1.5))
  t.deepEqual(buffer, Buffer.from('hi'))
  t.deepEqual([view.buffer.byteLength, buffer.buffer.byteLength], [16, 2])
})

test('each view arrives with a buffer of just its own bytes, however large', (t) => {
  const value = { small: Uint8Array.of(1), large: new Float64Array(1e5).fill(2) }
  const copy = decodeValue(encoded(value))
  t.deepEqual([copy.small.buffer.byteLength, copy.large.buffer.byteLength], [1, 8e5])
  t.notThrows(() => deepStrictEqual(copy, value))
})

test('a refusal gives the path to the offender', (t) => {
  class Secret {}
  class Stack extends Array {}
  const cases = [
    [[{ a: [0, 1, () => {}] }], 'args[0].a[2]', /a function/],
    [{ 'a b': Symbol('s') }, 'args["a b"]', /Symbol\(s\)/],
    [
      new Map([['k', new Set([1, new Secret()])]]),
      'args.get("k").values()[1]',
      /registerType\(Secret/,
    ],
    [[Promise.resolve()], 'args[0]', /Await it/],
    [new Stack(), 'args', /instance of Stack/],
    [
      [
        new (class {
          [REFUSAL] = () => 'use each.'
        })(),
      ],
      'args[0]',
      /^Cannot send args\[0]: use each\.$/,
    ],
    [
      {
        get x() {
          throw new Error('boom')
        },
      },
      'args.x',
      /boom/,
    ],
  ]
  for (const [value, path, message] of cases) {
    const error = refusal(t, value)
    t.is(error.path, path)
    t.regex(error.message, message)
  }
})

test('values share a writer, and a refused one leaves it as it was', (t) => {
  const writer = new ByteWriter()
  writer.u32(0)
  encodeArguments(writer, ['a', { b: 1 }])
  writer.patchU32(0, writer.length)
  t.throws(() => encodeValue(writer, ['x'.repeat(5000), () => {}]))
  encodeValue(writer, 'last')
  const border = writer.bytes.readUInt32LE(0)
  t.deepEqual(decodeValue(writer.bytes, 4, border), ['a', { b: 1 }])
  t.is(decodeValue(writer.bytes, border, writer.length), 'last')
})

test('a writer lets go of a huge buffer, and never reuses one that it gave away', (t) => {
  const writer = new ByteWriter()
  writer.append(new Uint8Array(4e6))
  writer.reset()
  t.true(writer.bytes.length < 1e4)
  writer.append(new Uint8Array(4e6).fill(1))
  const taken = writer.take()
  writer.append(new Uint8Array(4e6).fill(2))
  t.is(taken[0], 1)
})

test('a getter may encode another value, but not into the same writer', (t) => {
  const shared = {}
  const copy = roundTrip([
    shared,
    {
      get inner() {
        return roundTrip([shared, 2])
      },
    },
    shared,
  ])
  t.deepEqual(copy, [{}, { inner: [{}, 2] }, {}])
  t.is(copy[0], copy[2])
  const writer = new ByteWriter()
  t.throws(
    () =>
      encodeValue(writer, {
        get x() {
          return encodeValue(writer, 1)
        },
      }),
    { message: /its own value/ },
  )
  t.is(writer.length, 0)
})

test('registered instances cross, once each', (t) => {
  class Box {
    constructor(content) {
      this.content = content
    }
  }
  registerType(Box, { encode: (box) => [box.content], decode: ([content]) => new Box(content) })
  const box = new Box(new Box(new Date(1)))
  const copy = roundTrip([box, box, box.content.content])
  t.deepEqual(copy[0], box)
  t.is(copy[0], copy[1])
  t.is(copy[2], copy[0].content.content)
  t.regex(refusal(t, new (class Crate extends Box {})()).message, /instance of Crate/)
  box.content = box
  t.regex(refusal(t, box).message, /leads back/)
  t.throws(() => registerType(class Box {}, { encode() {}, decode() {} }), { message: /already/ })

  const foreign = Buffer.from(
    encoded(new Box(1)).toString('latin1').replace('Box', 'Bag'),
    'latin1',
  )
  t.throws(() => decodeValue(foreign), {
    message: /instance of Bag: registerType has not been called/,
  })
})

test('nesting up to the limit crosses, and deeper is refused briefly', (t) => {
  const nested = (depth) =>
    Array.from({ length: depth }).reduce((inner) => new Map([[0, inner]]), 0)
  t.true(roundTrip(nested(1000)) instanceof Map)
  const { message } = refusal(t, nested(1001))
  t.regex(message, /GRAIN_MAX_VALUE_DEPTH/)
  t.true(message.length < 400)
})

test('the limits follow the environment, and the stack never overflows', (t) => {
  const outcome = (env, expression) => {
    const program = `const { encoded } = await import(${JSON.stringify(import.meta.resolve('./round-trip.mjs'))})
      try { encoded(${expression}) } catch (error) { console.log(error.name, error.message, encoded([1]).length) }`
    return spawnSync(process.execPath, ['--input-type=module', '-e', program], {
      env,
      encoding: 'utf8',
    }).stdout
  }
  t.regex(
    outcome({ GRAIN_MAX_VALUE_SIZE: '1KiB' }, '{ a: Buffer.alloc(2000) }'),
    /^SerializationError Cannot send value\.a: .* 1 KiB.* 3\n/,
  )
  t.regex(
    outcome({ GRAIN_MAX_VALUE_DEPTH: '999999' }, 'Array(1e5).fill().reduce((a) => [a], 0)'),
    /^SerializationError .*too deeply/,
  )
})

test('damaged bytes give a value or a SerializationError, and nothing else', (t) => {
  const property = fc.property(anyValue, fc.nat(), fc.nat(255), (value, position, byte) => {
    const bytes = encoded(value)
    t.throws(() => decodeValue(bytes, 0, position % bytes.length), {
      instanceOf: SerializationError,
    })
    bytes[position % bytes.length] = byte
    try {
      decodeValue(bytes)
    } catch (error) {
      t.true(error instanceof SerializationError)
    }
  })
  fc.assert(property, { seed: 3, numRuns: 300 })
})

test('equal values have the same canonical bytes, and others do not', (t) => {
  const hex = (value) => encodeCanonical(value).toString('hex')
  const part = [1]
  t.is(hex({ a: part, b: part }), hex({ b: [1], a: [1] }))
  const distinct = [
    0,
    -0,
    '0',
    0n,
    [0],
    { 0: 0 },
    new Set([0]),
    Uint8Array.of(0),
    Buffer.of(0),
    null,
    undefined,
    false,
    NaN,
    Object(0),
    new Date(0),
    [undefined],
    Object.assign([], { length: 1 }),
  ]
  t.is(new Set(distinct.map(hex)).size, distinct.length)
  fc.assert(
    fc.property(anyValue, (value) => hex(value) === hex(roundTrip(value))),
    { seed: 4 },
  )
  t.is(t.throws(() => encodeCanonical({ a: [() => {}] })).path, 'value.a[0]')
})

test('the canonical bytes never change', (t) => {
  const value = { b: [1, true], a: null }
  value.c = value
  t.is(
    encodeCanonical(value).toString('hex'),
    [
      '01',
      '6f03',
      '73026100',
      '7501',
      '73026200',
      '6102',
      '6e01000000000000f03f',
      '6201',
      '73026300',
      '5e01',
    ].join(''),
  )
})

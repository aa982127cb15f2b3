import test from 'ava'
import fc from 'fast-check'
import { encodeCanonical, encodeCanonicalGraph } from '../../dist/wire/codec/canonical.js'
import { roundTrip } from './round-trip.mjs'

const hex = (value) => encodeCanonicalGraph(value).bytes.toString('hex')

/** The first of the nodes that these lists of neighbours describe. */
function graphOf(lists) {
  const nodes = lists.map(() => ({ near: [] }))
  lists.forEach((list, at) => nodes[at].near.push(...list.map((to) => nodes[to % nodes.length])))
  return nodes[0]
}

/** The same text for two graphs exactly if no job could tell them apart. */
function shapeOf(first) {
  const nodes = new Set([first])
  for (const node of nodes) for (const other of node.near) nodes.add(other)
  const order = [...nodes]
  return JSON.stringify(order.map(({ near }) => near.map((other) => order.indexOf(other))))
}

test('graphs have the same key exactly if they have the same shape', (t) => {
  const lists = fc.array(fc.array(fc.nat(3), { maxLength: 2 }), { minLength: 1, maxLength: 4 })
  const [shapes, keys] = [new Map(), new Map()]
  for (const graph of fc.sample(lists, { seed: 1, numRuns: 2000 }).map(graphOf)) {
    const [shape, key] = [shapeOf(graph), hex(graph)]
    if (!shapes.has(key)) shapes.set(key, shape)
    if (!keys.has(shape)) keys.set(shape, key)
    t.deepEqual([shapes.get(key), keys.get(shape), hex(roundTrip(graph))], [shape, key, key])
  }
  t.true(keys.size > 100)
})

test('a key grows with the parts of a value, and not with the paths through them', (t) => {
  const side = 60
  const steps = [-1, 1, -side, side]
  const grid = Array.from({ length: side * side }, (_, at) =>
    steps.map((step) => Math.abs(at + step)),
  )
  t.true(encodeCanonicalGraph(graphOf(grid)).bytes.length < 40 * side * side)
  let doubled = [0]
  for (let level = 0; level < 100; level++) doubled = [doubled, doubled]
  t.true(encodeCanonicalGraph(doubled).bytes.length < 1000)
  t.throws(() => encodeCanonical(doubled, 'args', 1000), { message: /too many paths/ })
})

test('what lies deep in a value is part of its key', (t) => {
  const chain = (end) => Array.from({ length: 500 }).reduce((next) => ({ next }), end)
  t.is(hex(chain(1)), hex(chain(1)))
  t.not(hex(chain(1)), hex(chain(2)))
})

test('a value without shared parts has the bytes that it always had', (t) => {
  const cycle = { list: [1, new Map([['a', null]])] }
  cycle.list.push(cycle)
  t.like(encodeCanonicalGraph(cycle), { bytes: encodeCanonical(cycle), isTree: true })
  t.false(encodeCanonicalGraph([cycle, cycle]).isTree)
})

import test from 'ava'

import { program } from '../programs.mjs'

test('options that a function of jobs does not have are named once, and the call goes on', async (t) => {
  const calls = {
    each: 'g.each([1], o)',
    sum: 'g.sum([1], o)',
    asCompleted: 'g.asCompleted([1], o)',
    lift: 'g.lift(String, o)',
    "A delayed object's map": 'g.delayedValue(1).map(String, o)',
    "A delayed object's cancel": 'g.delayedValue(1).cancel(o)',
    Cores: 'g.Cores(1, o)',
    Memory: 'g.Memory(1, o)',
    Node: 'g.Node(1, 1, o)',
    Gpus: 'g.Gpus(1, o)',
    Token: "g.Token('a', o)",
    Capacity: 'g.Capacity(1, o)',
    'WTime of a group': "g.WTime({ group: 'a' }, o)",
    defineResource: "g.defineResource('licence', 'amount', o)",
    licence: "g.defineResource('licence', 'amount')(1, o)",
    "A mission's enter": 'mission.enter(() => {}, o)',
    "A mission's close": 'await mission.close(o)',
  }
  const source = `
    import * as g from 'grain-scheduler'
    void [[1], [2]].map(g.each), [1, 2].map(g.Cores)
    for (const o of [{ slip: 1 }, { slip: 2 }]) {
      const mission = await g.openMission({ local: false })
      ${Object.values(calls).join(';')}
    }`
  const { code, stderr } = await program(t, source).ended
  t.is(code, 0)
  const warning =
    /^grain warn \[options\] (.*) (?:takes no options, and ignores|has no option) slip\./
  t.deepEqual(
    stderr
      .trim()
      .split('\n')
      .map((line) => warning.exec(line)?.[1]),
    Object.keys(calls),
  )
})

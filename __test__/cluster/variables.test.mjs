import test from 'ava'
import { run } from 'grain-scheduler'
import { Site } from './site.mjs'

/** Checks what a job of a new mission sees of some variables. One that is unset is null. */
async function expectSeen(t, site, expected, options) {
  const names = Object.keys(expected)
  const body = `return variables.with(Cores(1))(...${JSON.stringify(names)})`
  const values = await site.mission(body, options).value()
  t.deepEqual(Object.fromEntries(names.map((name, i) => [name, values[i]])), expected)
}

test("a submitted worker's jobs have their own mission's variables, under its set-up's", async (t) => {
  const site = new Site(
    t,
    `script.cores = 1
    script.setup_cleanup = '''
      . ./site.sh
      export PINNED=old
      export DEFAULTED="\${DEFAULTED:-none}"
    '''`,
    { files: { 'site.sh': 'export LOADED=module; unset CLEARED' } },
  )
  const names = ['BASIS', 'PINNED', 'DEFAULTED', 'LOADED', 'CLEARED', 'TERM', 'TMUX', 'odd.name']
  const all = (value) => Object.fromEntries(names.map((name) => [name, value]))
  await site.grain(['up'], { env: { ...all('old'), DROPPED: 'old' } }).ended
  const own = { PINNED: 'old', LOADED: 'module', CLEARED: null, TERM: 'old', TMUX: 'old' }
  const added = { ADDED: 'a=b,\n"é"', EMPTY: '' }
  await expectSeen(
    t,
    site,
    { ...all('new'), ...added, ...own, DROPPED: null },
    { env: { ...all('new'), ...added } },
  )
  await expectSeen(
    t,
    site,
    { BASIS: 'newer', ADDED: null, LOADED: 'mine', PINNED: null },
    { env: { BASIS: 'newer' }, run: `{ env: { LOADED: 'mine', PINNED: undefined } }` },
  )
})

test("the scheduler's first mission leaves no variable to the jobs of the next", async (t) => {
  const site = new Site(t, 'script.cores = 1\nworker.scale.maximum = 1')
  await site.mission('', { env: { BASIS: 'small', FIRST: '1' } }).value()
  await expectSeen(t, site, { BASIS: 'large', FIRST: null }, { env: { BASIS: 'large' } })
})

test("a mission's local worker gives another mission's jobs that mission's variables", async (t) => {
  const site = new Site(t)
  site.mission(`await gate('go')`, { env: { BASIS: 'small' }, run: '{ local: Cores(1) }' })
  await expectSeen(t, site, { BASIS: 'large' }, { env: { BASIS: 'large' } })
})

test('a worker that was started by hand keeps its variables, but for those of env', async (t) => {
  const site = new Site(t, 'scheduler.enabled = false')
  site.worker('w', undefined, { env: { A: 'worker', B: 'worker', C: 'worker' } })
  const options = { env: { A: 'mission' }, run: `{ env: { B: 'option', C: undefined } }` }
  await expectSeen(t, site, { A: 'worker', B: 'option', C: null }, options)
})

test('env reaches the jobs of a run without a cluster', async (t) => {
  const options = { env: { A: '1', B: '1' }, run: `{ config: false, env: { B: '2' } }` }
  await expectSeen(t, new Site(t), { A: '1', B: '2' }, options)
})

test('an env that no process could have is refused', async (t) => {
  for (const env of ['A=1', ['A=1'], new Map(), { A: 1 }, { 'A=': '' }, { '': '' }, { A: '\0' }]) {
    await t.throwsAsync(async () => run(() => {}, { env }), {
      message: /env.*an object of strings/,
    })
  }
})

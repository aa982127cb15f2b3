// Polls the dashboard's server while the page can be seen.
import { showBatchJobs } from './batch.js'
import { showCharts } from './charts.js'
import { byId } from './elements.js'
import { showFailures } from './failures.js'
import { showRecord } from './record.js'
import { showQueue, showTotals } from './summary.js'
import { showWorkers } from './workers.js'

const EVERY = 1000
const PATIENCE = 10_000
const GONE = 'The dashboard does not answer: its program is busy or has ended.'

const RUN_STATES = { running: 'Live', ended: 'Ended', killed: 'Died', silent: 'Silent' }

const token = new URLSearchParams(location.search).get('token')
let revision = 0
let timer = 0
let lastPoll = 0

/** @param {string | null} trouble @param {string} [state] @returns {void} */
function showLink(trouble, state = 'Live') {
  const word = trouble ? 'Disconnected' : state
  const banner = trouble ? `${trouble.replace(/\.?$/, '.')} These are the last figures.` : ''
  // Screen readers announce each change.
  if (byId('link').textContent !== word) byId('link').textContent = word
  if (byId('trouble').textContent !== banner) byId('trouble').textContent = banner
  byId('link').className = `state ${trouble ? 'lost' : 'live'}`
  byId('trouble').hidden = !trouble
}

/** @param {import('../server.js').PageState} state @returns {void} */
function show(state) {
  const { title, trouble, series, snapshot, totals, record } = state
  revision = state.revision
  document.title = `${title} · grain`
  byId('title').textContent = title
  showLink(trouble && `The scheduler does not answer: ${trouble}`, RUN_STATES[record?.state])
  if (record) showRecord(record, token)
  showTotals(state)
  showCharts(series)
  if (!snapshot) return
  showQueue(snapshot.queue)
  showBatchJobs(snapshot.batch)
  showWorkers(snapshot.workers)
  showFailures(snapshot.failures, totals.failed)
}

/** @returns {Promise<import('../server.js').PageState | string>} The state, or why there is none. */
async function fetchState() {
  const span = byId('spans').querySelector('[aria-pressed=true]').value
  const query = new URLSearchParams({ token, span, revision })
  try {
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE) })
    return response.ok ? await response.json() : (await response.text()).trim()
  } catch {
    return GONE
  }
}

/** @returns {Promise<void>} */
async function poll() {
  clearTimeout(timer)
  if (document.hidden) return
  const thisPoll = ++lastPoll
  const state = await fetchState()
  if (thisPoll !== lastPoll) return
  timer = setTimeout(poll, EVERY)
  if (typeof state !== 'string') return show(state)
  revision = 0
  showLink(state)
}

byId('spans').addEventListener('click', ({ target }) => {
  if (!target.value) return
  for (const button of byId('spans').children)
    button.setAttribute('aria-pressed', `${button === target}`)
  void poll()
})
document.addEventListener('visibilitychange', () => void poll())
void poll()

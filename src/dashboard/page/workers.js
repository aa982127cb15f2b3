// Thousands of workers are a map of squares, and one page of a table.
import { bar, byId, element, fillTable, nameCell } from './elements.js'
import { amount, count, duration, size } from './format.js'

/** @typedef {import('../snapshot.js').WorkerRow} Worker */

const PAGE = 12
const ENDING_SOON = 5 * 60_000
const STATES = ['sick', 'draining', 'busy', 'idle']
const UNITS = new Map([
  ['memory', 'GB'],
  ['gpus', 'GPUs'],
])
const collator = new Intl.Collator('en', { numeric: true })

/** @type {Record<string, (a: Worker, b: Worker) => number>} */
const ORDERS = {
  name: (a, b) => collator.compare(a.name, b.name),
  state: (a, b) => STATES.indexOf(stateOf(a)) - STATES.indexOf(stateOf(b)),
  jobs: (a, b) => a.running - b.running,
  load: (a, b) => loadOf(a) - loadOf(b),
  store: (a, b) => storedBy(a) - storedBy(b),
  time: (a, b) => (a.timeLeft ?? Number.MAX_VALUE) - (b.timeLeft ?? Number.MAX_VALUE),
}

/** @type {Worker[]} */
let workers = []
let order = 'name'
let direction = 1
let page = 0

/** @param {Worker} worker @returns {string} */
function stateOf({ state, running }) {
  if (state !== 'active') return state
  return running > 0 ? 'busy' : 'idle'
}

/** @param {Worker} worker @returns {number} The share held of its fullest resource. */
function loadOf({ resources }) {
  return Math.max(0, ...resources.map(([, used, total]) => used / total || 0))
}

/** @param {Worker} worker @returns {number} The bytes in its store. */
function storedBy({ store }) {
  return store ? store.memory + store.disk : 0
}

/** @param {Worker} worker @returns {HTMLElement} */
function storeCell(worker) {
  if (!worker.store) return element('td', 'number muted', '–')
  const { disk, received, sent } = worker.store
  const spilled = disk > 0 ? `, ${size(disk)} on disk` : ''
  const moved = element('small', 'muted moved', `${size(received)} in, ${size(sent)} out`)
  return element('td', 'number', size(storedBy(worker)) + spilled, moved)
}

/** @param {Worker['resources'][number]} resource @returns {HTMLElement} */
function meter([name, used, total]) {
  const unit = element('span', 'muted', ` / ${amount(total)} ${UNITS.get(name) ?? name}`)
  const made = element('span', 'meter', bar(used / total), element('span', '', amount(used), unit))
  made.dataset.resource = name
  return made
}

/** @param {Worker} worker @returns {HTMLElement[]} */
function row(worker) {
  const { name, host, reason, running, resources, tags, timeLeft } = worker
  const state = stateOf(worker)
  const held = [...resources.map(meter), ...tags.map((tag) => element('span', 'tag', tag))]
  return [
    nameCell(name, host),
    element(
      'td',
      '',
      element('span', `state ${state}`, state),
      element('small', 'reason', reason ?? ''),
    ),
    element('td', 'number', count(running)),
    element('td', 'resources', element('div', 'meters', ...held)),
    storeCell(worker),
    timeLeft === null
      ? element('td', 'number muted', 'no limit')
      : element('td', timeLeft < ENDING_SOON ? 'number warning' : 'number', duration(timeLeft)),
  ]
}

function showTable() {
  const words = byId('filter').value.toLowerCase().split(/\s+/)
  // A whole name, as a click on the map gives, means that worker and not those it is a prefix of.
  const named = workers.filter(({ name }) => name === byId('filter').value)
  const matching =
    named.length > 0
      ? named
      : workers.filter((worker) => {
          const { name, host, tags, resources } = worker
          const text = [name, host, stateOf(worker), ...tags, ...resources.map(([kind]) => kind)]
            .join(' ')
            .toLowerCase()
          return words.every((word) => text.includes(word))
        })
  matching.sort((a, b) => direction * ORDERS[order](a, b))
  const pages = Math.ceil(matching.length / PAGE)
  page = Math.max(0, Math.min(page, pages - 1))
  const first = page * PAGE
  const shown = matching.slice(first, first + PAGE)
  fillTable(byId('workers'), shown.map(row))
  byId('no-workers').textContent =
    workers.length > 0 ? 'No worker matches.' : 'No worker has joined.'
  byId('pages').hidden = pages < 2
  byId('shown').textContent =
    `${count(first + 1)}–${count(first + shown.length)} of ${count(matching.length)}`
  byId('previous').disabled = page === 0
  byId('next').disabled = page >= pages - 1
}

function showMap() {
  const map = byId('map')
  byId('overview').hidden = workers.length <= PAGE
  map.style.setProperty('--cell', workers.length > 400 ? '8px' : '16px')
  while (map.children.length > workers.length) map.lastChild.remove()
  const squares = [...map.children]
  for (const [index, worker] of workers.entries()) {
    const square = squares[index] ?? map.appendChild(element('i', ''))
    const load = Math.max(Math.ceil(4 * loadOf(worker)), Math.sign(worker.running))
    const shade = worker.state === 'active' ? `${load}` : worker.state
    if (square.dataset.load !== shade) square.dataset.load = shade
    if (square.title !== worker.name) square.title = worker.name
  }
}

/** @param {readonly Worker[]} latest @returns {void} */
export function showWorkers(latest) {
  workers = latest.toSorted(ORDERS.name)
  const tally = STATES.toReversed().flatMap((state) => {
    const { length } = workers.filter((worker) => stateOf(worker) === state)
    return length > 0 ? `${count(length)} ${state}` : []
  })
  byId('worker-count').textContent = count(workers.length)
  byId('worker-states').textContent = tally.join(' · ')
  showMap()
  showTable()
}

/** @param {number} number @returns {void} */
function turnTo(number) {
  page = number
  showTable()
}

byId('filter').addEventListener('input', () => turnTo(0))
byId('previous').addEventListener('click', () => turnTo(page - 1))
byId('next').addEventListener('click', () => turnTo(page + 1))
byId('map').addEventListener('click', ({ target }) => {
  if (!target.title) return
  byId('filter').value = target.title
  turnTo(0)
})
byId('sorts').addEventListener('click', ({ target }) => {
  if (!target.value) return
  direction = target.value === order ? -direction : 1
  order = target.value
  byId('sorts').querySelector('[aria-sort]').removeAttribute('aria-sort')
  target.parentElement.setAttribute('aria-sort', direction > 0 ? 'ascending' : 'descending')
  turnTo(0)
})

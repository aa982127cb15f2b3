// The headline figures, the missions and the queue.
import { bar, byId, element, fillTable, nameCell } from './elements.js'
import { count, rate } from './format.js'

/** @param {number} value @param {string} [tone] @returns {HTMLElement} */
function countCell(value, tone = '') {
  return element('td', `number ${value > 0 ? tone : 'muted'}`, count(value))
}

/** @param {import('../server.js').PageState} state @returns {void} */
export function showTotals({ totals: { done, failed, missions }, series }) {
  const sum = (state) => missions.reduce((jobs, mission) => jobs + mission[state], 0)
  byId('rate').textContent = series.done.length > 0 ? rate(series.done.at(-1)) : '–'
  byId('running').textContent = count(sum('running'))
  byId('queued').textContent = count(sum('queued'))
  byId('done').textContent = count(done)
  byId('failed').textContent = count(failed)
  byId('failed').classList.toggle('bad', failed > 0)
  const rows = missions.map(({ name, priority, running, queued, done, failed }) => {
    const all = running + queued + done + failed
    return [
      nameCell(name, priority === 0 ? '' : `priority ${priority}`),
      element('td', '', bar(done / all, failed / all)),
      countCell(running),
      countCell(queued),
      countCell(done),
      countCell(failed, 'bad'),
    ]
  })
  fillTable(byId('missions'), rows)
}

/** @param {readonly import('../snapshot.js').QueueRow[]} queue @returns {void} */
export function showQueue(queue) {
  const hasMany = queue.some(({ mission }) => mission !== queue[0].mission)
  const rows = queue.map(({ request, mission, jobs, reason, possible }) => [
    nameCell(request, hasMany ? mission : ''),
    countCell(jobs),
    element('td', possible ? 'muted' : 'warning', reason),
  ])
  fillTable(byId('queue'), rows)
}

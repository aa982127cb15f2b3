import { byId, element } from './elements.js'
import { count, timeOfDay } from './format.js'

/** @param {import('../reports.js').FailureReport} failure @returns {HTMLElement} */
function entry({ at, job, message, worker, mission, stack }) {
  const summary = element(
    'summary',
    '',
    element('time', 'muted', timeOfDay(at)),
    element('span', 'name', job),
    element('span', 'bad', message),
    element('span', 'muted', worker ? `${mission} on ${worker}` : mission),
  )
  return element('details', '', summary, element('pre', '', stack))
}

/**
 * Adds the new ones in front. One that is open stays, however old, since somebody is reading it.
 *
 * @param {readonly import('../reports.js').FailureReport[]} failures Latest first.
 * @param {number} total
 * @returns {void}
 */
export function showFailures(failures, total) {
  const list = byId('failures')
  const fresh = new Map(
    failures.map((one) => [`${one.at} ${one.number} ${one.mission} ${one.worker}`, one]),
  )
  for (const shown of [...list.children])
    if (!fresh.delete(shown.dataset.key) && !shown.open) shown.remove()
  for (const [key, failure] of [...fresh].reverse()) {
    list.prepend(entry(failure))
    list.firstChild.dataset.key = key
  }
  byId('failure-count').textContent =
    total > failures.length ? `${failures.length} of ${count(total)}` : ''
}

// The batch jobs whose workers have not come, and what keeps them away.
import { byId, element, fillTable, nameCell } from './elements.js'

const MOST_ROWS = 200

/** @param {import('../../cluster/control.js').BatchReport} report @returns {void} */
export function showBatchJobs({ batchJobs, warnings }) {
  byId('batch').hidden = batchJobs.length + warnings.length === 0
  byId('batch-count').textContent =
    batchJobs.length > MOST_ROWS ? `${MOST_ROWS} of ${batchJobs.length}` : ''
  const rows = batchJobs
    .toSorted((a, b) => b.stuck - a.stuck)
    .slice(0, MOST_ROWS)
    .map(({ id, name, kind, submitter, state, reason = '', stuck }) => [
      nameCell(id, name),
      element('td', '', kind),
      element('td', 'muted', submitter),
      element('td', '', state),
      element('td', stuck ? 'warning' : 'muted', reason),
    ])
  fillTable(byId('batch-jobs'), rows)
  // Text that is replaced loses its selection.
  if (byId('batch-warnings').textContent === warnings.join('')) return
  byId('batch-warnings').replaceChildren(...warnings.map((text) => element('p', 'warning', text)))
}

// The parts of the page that need a record.
import { byId, element, fillTable, nameCell } from './elements.js'
import { amount, count, duration, timeOfDay } from './format.js'

/** @param {number | undefined} bytes @returns {string} */
function memory(bytes) {
  if (!bytes) return '–'
  return bytes < 2 ** 30 ? `${count(bytes / 2 ** 20)} MB` : `${amount(bytes / 2 ** 30)} GB`
}

/** @param {import('../../jobs/record/summary.js').RequestSummary} row @returns {HTMLElement[]} */
function functionCells({ name, resources, done, failed, cores, used, timeLimit, ...asked }) {
  const cell = (text) => element('td', 'number', text)
  return [
    nameCell(name, resources),
    cell(count(done)),
    element('td', `number ${failed > 0 ? 'bad' : 'muted'}`, count(failed)),
    cell(`${used?.wall ? amount(used.cpu / used.wall) : '–'} / ${cores || '–'}`),
    cell(`${memory(used?.peakMemory)} / ${memory(asked.memory)}`),
    cell(`${used ? duration(used.longest) : '–'} / ${timeLimit ? duration(timeLimit) : '–'}`),
  ]
}

/** @param {HTMLElement} entry @param {string} token @returns {Promise<void>} */
async function loadOutput(entry, token) {
  const query = new URLSearchParams({ token, job: entry.dataset.job })
  const text = await fetch(`output?${query}`).then(
    (response) => response.text(),
    // The page's banner says that the dashboard is gone, and the last output stays.
    () => undefined,
  )
  if (text !== undefined && entry.lastChild.textContent !== text) entry.lastChild.textContent = text
}

/** @param {import('../recorded.js').JobRow} job @returns {HTMLElement} */
function summaryOf({ id, name, args, worker, at, error }) {
  return element(
    'summary',
    '',
    element('time', 'muted', timeOfDay(at)),
    element('span', 'name', `${id} ${name}`),
    element('span', 'muted', args),
    element('span', error ? 'bad' : '', error || 'running'),
    element('span', 'muted', worker),
  )
}

/**
 * One that is open stays after its job has ended, since somebody is reading it.
 *
 * @param {readonly import('../recorded.js').JobRow[]} jobs @param {string} token @returns {void}
 */
function showJobs(jobs, token) {
  const list = byId('jobs')
  const fresh = new Map(jobs.map((job) => [`${job.number}`, job]))
  for (const entry of [...list.children]) {
    const job = fresh.get(entry.dataset.job)
    fresh.delete(entry.dataset.job)
    const summary = job && summaryOf(job)
    if (summary && !summary.isEqualNode(entry.firstChild)) entry.firstChild.replaceWith(summary)
    if (entry.open) void loadOutput(entry, token)
    else if (!job) entry.remove()
    if (!job) entry.firstChild.children[3].textContent = 'no longer listed'
  }
  for (const [number, job] of fresh) {
    const entry = element('details', '', summaryOf(job), element('pre', ''))
    entry.dataset.job = number
    entry.addEventListener('toggle', () => entry.open && void loadOutput(entry, token))
    if (job.error) list.append(entry)
    else list.prepend(entry)
  }
}

/** @param {import('../recorded.js').RecordState} record @param {string} token @returns {void} */
export function showRecord({ isAlone, functions, jobs }, token) {
  for (const part of document.querySelectorAll('.recorded')) part.hidden = false
  document.body.classList.toggle('record-alone', isAlone)
  fillTable(byId('functions'), functions.map(functionCells))
  showJobs(jobs, token)
}

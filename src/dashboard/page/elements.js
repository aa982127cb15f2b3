// Everything on the page is made here, where a string can only ever become text.

/** @param {string} id @returns {HTMLElement} */
export function byId(id) {
  return document.getElementById(id)
}

/** @param {string} tag @param {string} className @param {...(Node | string)} children @returns {HTMLElement} */
export function element(tag, className, ...children) {
  const made = document.createElement(tag)
  if (className) made.className = className
  made.append(...children)
  return made
}

/** @param {string} name @param {string} detail @returns {HTMLElement} */
export function nameCell(name, detail) {
  const cell = element('td', 'name', name, element('small', '', detail))
  cell.title = `${name} ${detail}`
  return cell
}

/** @param {...number} parts Each from 0 to 1. @returns {HTMLElement} */
export function bar(...parts) {
  const fills = parts.map((part) => {
    const fill = element('i', '')
    fill.style.width = `${(100 * (part || 0)).toFixed(1)}%`
    return fill
  })
  return element('span', 'bar', ...fills)
}

/**
 * Replaces only the cells that differ, so that a selection or a tooltip outlives an update.
 *
 * @param {HTMLElement} body @param {HTMLElement[][]} rows @returns {void}
 */
export function fillTable(body, rows) {
  while (body.children.length > rows.length) body.lastChild.remove()
  for (const [index, cells] of rows.entries()) {
    const row = body.children[index]
    if (!row) body.append(element('tr', '', ...cells))
    else
      for (const [at, cell] of cells.entries())
        if (!cell.isEqualNode(row.children[at])) row.children[at].replaceWith(cell)
  }
}

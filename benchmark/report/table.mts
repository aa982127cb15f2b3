import Table from 'cli-table3'
import { fallsShort, figure, type Row } from '../measure.mjs'

/** Ours as a multiple of the peer's figure, whichever way is better. */
export function multiple(ratio: number, { better }: Row): string {
  return `${figure(better === 'lower' ? 1 / ratio : ratio)}x`
}

function target(row: Row, ratio: number | undefined, miss: string): string {
  if (ratio === undefined) return ''
  const verdict = fallsShort({ ...row, must: ratio }) ? miss : 'met'
  return `${row.better === 'lower' ? '≤' : '≥'} ${multiple(ratio, row)} ${verdict}`
}

/** Half the range of our rounds, as a share of their median. */
function spread({ samples, ours }: Row): string {
  if (!samples) return ''
  return `±${Math.round((50 * (Math.max(...samples.ours) - Math.min(...samples.ours))) / ours)}%`
}

/** The rows, and under them their notes. */
export function table(rows: readonly Row[]): string {
  const lines = new Table({
    head: ['Work', 'Ours', '', 'Unit', 'Peer', "Peer's", 'Ours/peer', 'Must', 'Aim'],
    colAligns: ['left', 'right', 'right', 'left', 'left', 'right', 'right'],
    style: { head: [], border: [], compact: true },
  })
  for (const [index, row] of rows.entries()) {
    const ours = [row.work, figure(row.ours), spread(row), row.unit]
    lines.push([
      ...(rows[index - 1]?.work === row.work ? ours.fill('') : ours),
      row.peerName ?? '',
      row.peer === undefined ? '' : figure(row.peer),
      row.ratio === undefined ? '' : multiple(row.ratio, row),
      target(row, row.must, 'MISSED'),
      target(row, row.aim, 'not met'),
    ])
  }
  const notes = new Set(rows.flatMap(({ note }) => (note ? [`- ${note}`] : [])))
  return [lines.toString(), ...notes].join('\n')
}

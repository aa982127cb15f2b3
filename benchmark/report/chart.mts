// Bars for each kind of work. Each group has its own scale, from zero.
import { figure, type Row } from '../measure.mjs'

const WIDTH = 760
const BARS_START = 240
const LONGEST_BAR = 420
const LINE = 20
const MARGIN = 16

// It brings its own background, since a page's theme may differ from the reader's system.
const STYLE = `
  text { font: 13px system-ui, 'DejaVu Sans', sans-serif; fill: #1f2328 }
  .title { font-weight: 600 } .quiet { fill: #59636e; font-weight: 400 }
  .page { fill: #ffffff } .ours { fill: #0969da } .peer { fill: #9aa4af }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 } .quiet { fill: #9198a1 }
    .page { fill: #0d1117 } .ours { fill: #4493f8 } .peer { fill: #656c76 }
  }`

function escape(text: string): string {
  return text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)
}

function bar(name: string, value: number, longest: number, kind: string, y: number): string {
  const width = Math.max(1, Math.round((LONGEST_BAR * value) / longest))
  return (
    `<text x="${BARS_START - 8}" y="${y}" text-anchor="end">${escape(name)}</text>` +
    `<rect class="${kind}" x="${BARS_START}" y="${y - 12}" width="${width}" height="15" rx="2"/>` +
    `<text x="${BARS_START + width + 6}" y="${y}">${figure(value)}</text>`
  )
}

export function chart(rows: readonly Row[], caption: string): string {
  const parts: string[] = []
  let y = MARGIN
  for (const title of new Set(rows.map(({ work }) => work))) {
    const group = rows.filter(({ work }) => work === title)
    const { ours, oursName = 'grain-scheduler', unit, better = 'higher' } = group[0]!
    const longest = Math.max(ours, ...group.map(({ peer }) => peer ?? 0))
    parts.push(
      `<text class="title" x="${MARGIN}" y="${(y += LINE)}">${escape(title)}` +
        `<tspan class="quiet" dx="10">${escape(unit)}, ${better} is better</tspan></text>`,
      bar(oursName, ours, longest, 'ours', (y += LINE + 2)),
    )
    for (const { peer, peerName = '' } of group) {
      if (peer !== undefined) parts.push(bar(peerName, peer, longest, 'peer', (y += LINE)))
    }
    y += 12
  }
  parts.push(`<text class="quiet" x="${MARGIN}" y="${(y += LINE)}">${escape(caption)}</text>`)
  const size = `width="${WIDTH}" height="${y + MARGIN}"`
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${y + MARGIN}" role="img">`,
    `<title>Benchmark results</title><style>${STYLE}</style><rect class="page" ${size} rx="6"/>`,
    ...parts,
    '</svg>\n',
  ].join('\n')
}

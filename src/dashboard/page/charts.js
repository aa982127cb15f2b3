import { byId } from './elements.js'
import { compact, percent, rate, timeOfDay } from './format.js'
import uPlot from './uplot.js'

const HEIGHT = 176
const FONT = '11px Inter, system-ui, sans-serif'
const DAY = 86_400

/** @param {string} name @returns {string} */
function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim()
}

/** @param {number} seconds @param {number} step @returns {string} */
function tick(seconds, step) {
  const date = new Date(seconds * 1000)
  const time = timeOfDay(date.getTime())
  if (step >= DAY) return date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })
  return step >= 60 ? time.slice(0, 5) : time
}

class Chart {
  #plot
  #labels = ''
  #lines = []
  #at = []

  /** @param {HTMLElement} box @param {{ value: Function, axis: Function, range: Function | number[] }} style */
  constructor(box, style) {
    this.box = box
    this.style = style
    new ResizeObserver(() =>
      this.#plot?.setSize({ width: box.clientWidth, height: HEIGHT }),
    ).observe(box)
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => {
      this.#labels = ''
      this.draw(this.#at, this.#lines)
    })
  }

  /** @param {number[]} at @param {{ label: string, hue: string, values: (number | null)[] }[]} lines @returns {void} */
  draw(at, lines) {
    this.#at = at
    this.#lines = lines
    const data = [at, ...lines.map(({ values }) => values)]
    const labels = lines.map(({ label }) => label).join()
    if (labels === this.#labels) return this.#plot.setData(data)
    this.#labels = labels
    this.#plot?.destroy()
    this.#plot = new uPlot(this.#options(lines), data, this.box)
  }

  #options(lines) {
    const { value, axis, range } = this.style
    const common = { font: FONT, stroke: colour('muted'), ticks: { show: false } }
    const series = lines.map(({ label, hue }, index) => ({
      label,
      stroke: colour(hue),
      fill: index === 0 ? `${colour(hue)}1c` : undefined,
      width: 1.75,
      points: { show: false },
      // Away from the pointer, the legend has the latest values.
      value(plot, pointed, column, row) {
        const shown = row === null ? plot.data[column]?.at(-1) : pointed
        return typeof shown === 'number' ? value(shown) : '–'
      },
    }))
    return {
      width: this.box.clientWidth,
      height: HEIGHT,
      padding: [10, 8, 0, 0],
      cursor: { y: false, drag: { x: false }, sync: { key: 'time' } },
      legend: { markers: { width: 0, fill: (_, index) => series[index - 1]?.stroke } },
      scales: {
        x: { range: (_, from, to) => (to === null ? [null, null] : [Math.min(from, to - 10), to]) },
        y: { range },
      },
      axes: [
        {
          ...common,
          size: 30,
          space: 90,
          grid: { show: false },
          values: (_, splits, _axis, _space, step) => splits.map((at) => tick(at, step)),
        },
        {
          ...common,
          size: 48,
          grid: { stroke: colour('line'), width: 1 },
          values: (_, splits) => splits.map((split) => axis(split)),
        },
      ],
      series: [{ value: (_, at) => (at ? timeOfDay(at * 1000) : '') }, ...series],
    }
  }
}

const throughput = new Chart(byId('throughput'), {
  value: rate,
  axis: compact,
  range: (_plot, _least, most) => [0, 1.1 * (most || 1)],
})
const utilisation = new Chart(byId('utilisation'), { value: percent, axis: percent, range: [0, 1] })

/** @param {import('../history.js').Series} series @returns {void} */
export function showCharts({ at, done, failed, usage }) {
  throughput.draw(at, [
    { label: 'Done', hue: 'blue', values: done },
    { label: 'Failed', hue: 'red', values: failed },
  ])
  const others = [
    { label: 'Memory', hue: 'teal', values: usage.memory },
    { label: 'GPUs', hue: 'violet', values: usage.gpus },
  ]
  utilisation.draw(at, [
    { label: 'Cores', hue: 'blue', values: usage.cores },
    ...others.filter(({ values }) => values.some((value) => value !== null)),
  ])
}

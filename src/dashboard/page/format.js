/** @param {Intl.NumberFormatOptions} options @returns {(value: number) => string} */
function numbers(options) {
  const formatter = new Intl.NumberFormat('en-US', options)
  return (value) => formatter.format(value)
}

export const count = numbers({ maximumFractionDigits: 0 })
export const amount = numbers({ maximumFractionDigits: 2 })
export const compact = numbers({ notation: 'compact', maximumSignificantDigits: 3 })
export const percent = numbers({ style: 'percent' })

/** @param {number} perSecond @returns {string} */
export function rate(perSecond) {
  return perSecond < 10 ? amount(perSecond) : count(perSecond)
}

/** @param {number} time Milliseconds since 1970. @returns {string} */
export function timeOfDay(time) {
  return new Date(time).toLocaleTimeString('en-GB')
}

/** @param {number} time Milliseconds. @returns {string} Its two largest units, as in `3h 05m`. */
export function duration(time) {
  const seconds = Math.floor(time / 1000)
  const two = (value) => `${Math.floor(value)}`.padStart(2, '0')
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m ${two(seconds % 60)}s`
  if (seconds < 86_400) return `${Math.floor(seconds / 3600)}h ${two((seconds / 60) % 60)}m`
  return `${Math.floor(seconds / 86_400)}d ${two((seconds / 3600) % 24)}h`
}

/** @param {number} bytes @returns {string} */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10))
  return `${rate(bytes / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}

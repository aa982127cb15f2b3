const SERIALS = 36 ** 4

// A counter keeps one process's stamps apart, and its random start those of several processes.
let serial = Math.floor(Math.random() * SERIALS)

/** What `{{HHMMSS}}` becomes: the time and a tag, as in `142501-k3f9`. No two calls agree. */
export function newStamp(now: Date): string {
  serial = (serial + 1) % SERIALS
  const time = now.toTimeString().slice(0, 8).replaceAll(':', '')
  return `${time}-${serial.toString(36).padStart(4, '0')}`
}

export function withStamp(text: string, stamp: string): string {
  return text.replaceAll('{{HHMMSS}}', stamp)
}

/** A worker's name. The scheduler tells workers apart by it, so a fixed one also gets the tag. */
export function uniqueName(pattern: string, stamp: string): string {
  const tag = stamp.slice(stamp.indexOf('-'))
  return pattern.includes('{{HHMMSS}}') ? withStamp(pattern, stamp) : pattern + tag
}

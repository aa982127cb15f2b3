import { clearTimeout, setTimeout } from 'node:timers'
import { LONGEST_TIMEOUT } from '../tasks/index.js'
import { debugSetup } from './attachment.js'
import type * as Folder from './folder.js'

const LOOK_AGAIN = 50

/** How long ago the last prompt closed: 0 while one is open or awaited, anywhere in the program. */
function sinceLastPause(): number {
  const folder = debugSetup()?.folder
  if (folder === undefined) return Infinity
  return (require('./folder.js') as typeof Folder).sinceLastPause(folder)
}

/** Whether any process of the program holds the terminal or waits for it. */
export function isAnyonePaused(): boolean {
  return sinceLastPause() === 0
}

/** A grace period. It cannot end while anyone is paused, and starts afresh after that. */
export class GraceTimer {
  #timer: NodeJS.Timeout

  constructor(grace: number, onOver: () => void) {
    const check = (): void => {
      const quiet = sinceLastPause()
      if (quiet > 0 && quiet >= grace) return onOver()
      this.#timer = setTimeout(
        check,
        Math.min(Math.max(grace - quiet, LOOK_AGAIN), LONGEST_TIMEOUT),
      )
    }
    this.#timer = setTimeout(check, Math.min(grace, LONGEST_TIMEOUT))
  }

  clear(): void {
    clearTimeout(this.#timer)
  }
}

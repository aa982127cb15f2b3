import { join } from 'node:path'
import { isatty } from 'node:tty'
import { makeFolder, removeFolder } from '../folder.js'
import { SideThread } from '../side-thread.js'

const ENTRY = join(__dirname, 'thread-main.js')
const RESTORES_WITHIN = 5000

/** The root's offer of its terminal. A thread serves it, since the root itself may be paused. */
export class Terminal {
  readonly folder: string = makeFolder()
  #thread: SideThread<'close', void> | undefined

  /** Gives undefined where there is no terminal. */
  static open(): Terminal | undefined {
    return isatty(0) ? new Terminal() : undefined
  }

  private constructor() {
    try {
      this.#thread = new SideThread(ENTRY, this.folder)
    } catch (error) {
      removeFolder(this.folder)
      throw error
    }
    process.on('exit', this.close)
  }

  /** Returns once the terminal is as it was. Harmless to repeat. */
  readonly close = (): void => {
    process.off('exit', this.close)
    this.#thread?.ask('close', RESTORES_WITHIN)
    this.#thread?.close()
    this.#thread = undefined
    removeFolder(this.folder)
  }
}

import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type * as Binding from '../../addon/binding.js'

export type { Binding }

let loaded: typeof Binding | undefined

function isMusl(): boolean {
  try {
    return readFileSync('/proc/self/maps', 'latin1').includes('ld-musl-')
  } catch {
    return false
  }
}

/** This machine in napi-rs's spelling, such as `linux-x64-gnu`. */
function platform(): string {
  const base = `${process.platform}-${process.arch}`
  return process.platform === 'linux' ? `${base}-${isMusl() ? 'musl' : 'gnu'}` : base
}

function load(): typeof Binding {
  const target = platform()
  const built = join(__dirname, '..', '..', 'addon', `grain.${target}.node`)
  const source = existsSync(built) ? built : `grain-scheduler-${target}`
  try {
    return require(source) as typeof Binding
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message.split('\nRequire stack')[0] : cause
    throw new Error(
      `grain-scheduler cannot load its native addon from ${source}: ${String(reason)}. ` +
        'Install again with optional dependencies on, on the machine that runs the program.',
      { cause },
    )
  }
}

/** The Rust addon, loaded on first use so that importing the package costs nothing. */
export function addon(): typeof Binding {
  return (loaded ??= load())
}

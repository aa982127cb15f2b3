// The limits that containers and batch systems put on a process, through Linux's control groups.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

/** A quota in cores, which may be a fraction, and memory in GB. No limit is `Infinity`. */
export interface Limits {
  cores: number
  memory: number
}

/** Version 1 writes a number near 2^63 for no limit. */
const NO_MEMORY_LIMIT = 2 ** 60

function read(path: string): string {
  try {
    return existsSync(path) ? readFileSync(path, 'utf8') : ''
  } catch {
    // A limit that cannot be read cannot be kept to.
    return ''
  }
}

/** The words for no limit, `max` and `-1`, and a file that is missing all give `Infinity`. */
function limit(text = ''): number {
  return Number(text) > 0 && Number(text) < NO_MEMORY_LIMIT ? Number(text) : Infinity
}

function quota(allowed: string | undefined, period: string | undefined): number {
  return limit(allowed) / (Number(period) || 100_000)
}

/**
 * The tightest limits of this process's groups and of all their ancestors, in either version.
 * A container may see its own group at the top of the tree, which is then among the ancestors.
 */
export function cgroupLimits(membership = '/proc/self/cgroup', tree = '/sys/fs/cgroup'): Limits {
  let cores = Infinity
  let bytes = Infinity
  for (const [, list = '', group = '/'] of read(membership).matchAll(/^\d+:([^:\n]*):(\/.*)$/gm)) {
    const controllers = list.split(',')
    for (let path = join(group); ; path = dirname(path)) {
      const file = (mount: string, name: string): string => read(join(tree, mount, path, name))
      if (list === '') {
        const [allowed, period] = file('', 'cpu.max').split(' ')
        cores = Math.min(cores, quota(allowed, period))
        bytes = Math.min(bytes, limit(file('', 'memory.max')), limit(file('', 'memory.high')))
      }
      // Controllers that share a mount usually have a link to it under each one's name.
      for (const mount of controllers.includes('cpu') ? new Set([list, 'cpu']) : []) {
        const allowed = file(mount, 'cpu.cfs_quota_us')
        cores = Math.min(cores, quota(allowed, file(mount, 'cpu.cfs_period_us')))
      }
      for (const mount of controllers.includes('memory') ? new Set([list, 'memory']) : []) {
        bytes = Math.min(bytes, limit(file(mount, 'memory.limit_in_bytes')))
      }
      if (path === '/') break
    }
  }
  return { cores, memory: bytes / 2 ** 30 }
}

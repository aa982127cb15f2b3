import { readFileSync, readlinkSync } from 'node:fs'

/** When a process began, in the system's own terms. Undefined if it has ended, and outside Linux. */
export function birthOf(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    return fields[0] === 'Z' ? undefined : fields[19]
  } catch {
    return undefined
  }
}

export function pidNamespace(): string | undefined {
  try {
    return readlinkSync('/proc/self/ns/pid')
  } catch {
    return undefined
  }
}

/** Whether a process of this machine still runs. */
export function stillRuns(pid: number, birth: string | undefined): boolean {
  try {
    process.kill(pid, 0)
  } catch (error) {
    // Another user's process may be hidden in /proc, so its birth cannot be compared.
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
  return birth === undefined || birth === birthOf(pid)
}

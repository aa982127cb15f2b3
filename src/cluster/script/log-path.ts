import { userInfo } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import type { RoleConfig } from '../config/types.js'
import { ConfigError } from '../errors.js'

/** A job's log as a directive gives it, and as an absolute path. */
export interface LogPath {
  directive: string
  /** For Slurm, the file's name may still hold patterns: see {@link expandSlurmLog}. */
  absolute: string
}

function slurmLogPath(written: string, name: string, workdir: string): LogPath {
  // The folder has to be made before the job exists, so its patterns are filled in here.
  const relativeFolder = dirname(written).replace(/%([%ux]|\d*[AaJjNnst])/g, (pattern) => {
    if (pattern === '%%') return '%'
    if (pattern === '%u') return userInfo().username
    if (pattern === '%x') return name
    throw new ConfigError(
      `The log ${written} has ${pattern} in its folder, which has to exist before Slurm knows ` +
        `that value. Move ${pattern} to the file's name, or use {{HHMMSS}}.`,
    )
  })
  const folder = resolve(workdir, relativeFolder)
  const absolute = join(folder, basename(written))
  if (absolute.includes('\\')) {
    throw new ConfigError(`Slurm drops the backslash from the log path ${absolute}. Use another.`)
  }
  return { absolute, directive: join(folder.replaceAll('%', '%%'), basename(written)) }
}

export function logPath(role: RoleConfig, written: string, name: string): LogPath {
  if (written.endsWith('/')) {
    throw new ConfigError(`The log ${written} is a folder. Add a name, such as w{{HHMMSS}}.log.`)
  }
  if (role.system === 'slurm') return slurmLogPath(written, name, role.workdir)
  // A relative path stays so, since the working folder may have a name that cannot be quoted.
  return { directive: written, absolute: resolve(role.workdir, written) }
}

/**
 * The file that Slurm writes for a batch script whose `-o` is `pattern`. `%N` stays, since the
 * job has no node yet: `findLog` fills it in.
 */
export function expandSlurmPattern(pattern: string, id: string, name: string): string {
  return pattern.replace(/%(\d*)([%AaJjNnstux])/g, (_, width: string, letter: string) => {
    if (letter === 'u') return userInfo().username
    const words: Record<string, string> = { '%': '%', N: '%N', s: 'batch', x: name }
    // A job outside an array has Slurm's number for "no value" as its index.
    const numbers: Record<string, string> = { a: '4294967294', n: '0', t: '0' }
    return words[letter] ?? (numbers[letter] ?? id).padStart(Number(width), '0')
  })
}

/** The same for a script's `logFile`, in whose folder a `%` is only itself. */
export function expandSlurmLog(path: string, id: string, name: string): string {
  return join(dirname(path), expandSlurmPattern(basename(path), id, name))
}

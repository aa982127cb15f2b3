// Which of a job's environment variables are its worker's, and which its mission's.
import type * as Crypto from 'node:crypto'

type Env = NodeJS.ProcessEnv

/** Where GPU runtimes read which devices a process may use, the most telling first. */
export const GPU_VARIABLES = [
  'CUDA_VISIBLE_DEVICES',
  'ROCR_VISIBLE_DEVICES',
  'HIP_VISIBLE_DEVICES',
  'ZE_AFFINITY_MASK',
  'GPU_DEVICE_ORDINAL',
]

/** Travels with a submitted environment, and holds a digest of each of its variables. */
const SUBMITTED = 'GRAIN_JOB_SUBMITTED'
/** The names that a script's set-up assigns, perhaps to the very value that they had. */
export const ASSIGNED = 'GRAIN_JOB_ASSIGNED'

/** Variables that say where a process runs, and would be wrong anywhere else. */
const OF_THE_PLACE = new RegExp(
  `^(${[
    // The host and the account on it.
    'HOST|HOSTNAME|HOSTTYPE|MACHTYPE|OSTYPE|HOME|USER|LOGNAME|MAIL|TMPDIR|TMP|TEMP|KRB5CCNAME',
    'XDG_(RUNTIME_DIR|SESSION_.*|SEAT|VTNR)|DBUS_.*',
    // The terminal and its shell.
    'SHELL|SHLVL|PWD|OLDPWD|_|PS[1-4]|TERM|TERM_(PROGRAM.*|SESSION_ID)|TERMCAP|COLORTERM|COLUMNS|LINES',
    'TTY|GPG_TTY|SSH_.*|TMUX.*|STY|WINDOW|WINDOWID|DISPLAY|WAYLAND_DISPLAY|XAUTHORITY|VSCODE_.*',
    // The allocation.
    '(SLURMD?|PBS|PMIX?|LSB|LSF|SGE)_.*|(SBATCH|SRUN)_(CPU|MEM)_BIND.*|NCPUS|NSLOTS',
    ...GPU_VARIABLES,
    // A process's links to its parent and its peers.
    'NODE_(CHANNEL_.*|UNIQUE_ID)',
    'GRAIN_(JOB_.*|WORKER_KIND|KEY_FILE|MAX_FRAME_SIZE|HEARTBEAT_TIMEOUT)',
  ].join('|')})$`,
)

function digest(text: string): string {
  const { createHash } = require('node:crypto') as typeof Crypto
  return createHash('sha256').update(text).digest('hex').slice(0, 12)
}

/** An exported shell function has a name with `%%` or `()` in it, which the note cannot hold. */
function keyOf(name: string): string {
  return /^\w+$/.test(name) ? name : `-${digest(name)}`
}

/** The variables of a mission that may reach its jobs. */
export function portableVariables(env: Env = process.env): [string, string][] {
  return Object.entries(env).filter(
    (entry): entry is [string, string] => entry[1] !== undefined && !OF_THE_PLACE.test(entry[0]),
  )
}

/** `env`, with a note from which a worker can tell what has been changed since its submission. */
export function markSubmitted(env: Env): Env {
  // Some PBS versions split a value at its commas, so the note has none.
  const notes = portableVariables(env).map(([name, value]) => `${keyOf(name)}.${digest(value)}`)
  return { ...env, [SUBMITTED]: notes.join(':') }
}

/** The variables of a mission's own worker that other missions' jobs keep. */
export function placeVariables(env: Env = process.env): string[] {
  return Object.keys(env).filter((name) => OF_THE_PLACE.test(name))
}

/**
 * The names of the variables that a worker keeps for its jobs, whatever their mission has: those of
 * its place, and those that the batch system or its set-up has set or unset. Gives undefined for a
 * worker that was not submitted with an environment, which keeps them all.
 */
export function ownVariables(env: Env = process.env): string[] | undefined {
  if (env[SUBMITTED] === undefined) return undefined
  const submitted = new Map(
    env[SUBMITTED].split(':').map((note) => note.split('.') as [string, string]),
  )
  const isChanged = (name: string): boolean => {
    const value = env[name]
    return value === undefined || digest(value) !== submitted.get(keyOf(name))
  }
  const changed = [...Object.keys(env), ...submitted.keys()].filter(
    (name) => !name.startsWith('-') && isChanged(name),
  )
  return [...new Set([...changed, ...(env[ASSIGNED]?.split(':') ?? [])])].filter(Boolean)
}

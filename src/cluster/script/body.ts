// The shell part of a batch script, in the language that sh, bash and zsh share.
import type { RoleConfig } from '../config/types.js'
import { shellWord } from './quoting.js'

// A shell runs no trap while it has a command in the foreground, and a batch system kills all that
// is left once the script ends. So the command runs in the background, and grain_finish waits for
// it, though not for so long that the system's SIGKILL would come before the deferred lines.
const SUPERVISION = `grain_pid= grain_deferred=0
grain_defer() {
  grain_deferred=$((grain_deferred + 1))
  eval "grain_deferred_$grain_deferred=\\$1"
}
grain_finish() {
  trap '' TERM INT HUP
  trap - EXIT
  set +eu
  grain_status=$1
  if [ -n "$grain_pid" ]; then
    kill -TERM "$grain_pid" 2>/dev/null
    grain_ticks=$((grain_grace * 5))
    while kill -0 "$grain_pid" 2>/dev/null; do
      [ "$grain_ticks" -gt 0 ] || { kill -KILL "$grain_pid"; break; }
      grain_ticks=$((grain_ticks - 1))
      sleep 0.2
    done
    wait "$grain_pid"
    grain_status=$?
  fi
  while [ "$grain_deferred" -gt 0 ]; do
    eval "eval \\"\\$grain_deferred_$grain_deferred\\""
    grain_deferred=$((grain_deferred - 1))
  done
  exit "$grain_status"
}
trap 'grain_finish $?' EXIT
trap 'grain_finish 143' TERM INT HUP`

// A signal that comes before the command's id is known is only noted, and acted on just after.
const BEFORE_LAUNCH = `grain_signalled=
trap 'grain_signalled=1' TERM INT HUP`

const AFTER_LAUNCH = `grain_pid=$! grain_status=0
trap 'grain_finish 143' TERM INT HUP
[ -z "$grain_signalled" ] || grain_finish 143
wait "$grain_pid" || grain_status=$?
grain_pid=
grain_finish "$grain_status"`

const ASK_KILL_WAIT = `$(scontrol show config 2>/dev/null | awk '$1 == "KillWait" { print $3 }')`

/** A line that begins with `defer `, with the lines that backslashes join to it. */
const DEFER_LINE = /^([ \t]*)defer[ \t]+((?:.*\\\n)*.*)$/gm

function graceLines({ script, system }: RoleConfig): string[] {
  if (script.grace) return [`grain_grace=${Math.ceil(script.grace)}`]
  if (system === 'slurm' && script.setupCleanup.search(DEFER_LINE) >= 0) {
    return [`grain_grace=${ASK_KILL_WAIT} || :`, 'grain_grace=$((${grain_grace:-30} * 2 / 3))']
  }
  return [`grain_grace=${system === 'pbs' || system === 'pbspro' ? 5 : 20}`]
}

/**
 * Set-up, then `launch`, which puts one process in the background, then the deferred lines. A
 * `defer` counts once it is reached, so one in a branch that was not taken never runs.
 */
export function scriptBody(role: RoleConfig, env: Record<string, string>, launch: string): string {
  const { walltime, setupCleanup } = role.script
  const isPbs = role.system === 'pbs' || role.system === 'pbspro'
  const workdir = shellWord(role.workdir)
  const setup = setupCleanup.replace(
    DEFER_LINE,
    (_, indent: string, command: string) => `${indent}grain_defer ${shellWord(command)}`,
  )
  const preamble = [
    ...(isPbs
      ? [`[ -n "\${PBS_O_WORKDIR:-}" ] || PBS_O_WORKDIR=${workdir}`, 'cd "$PBS_O_WORKDIR" || exit']
      : []),
    ...(role.system === 'custom' ? [`cd ${workdir} || exit`] : []),
    ...Object.entries(env).map(([name, value]) => `export ${name}=${shellWord(value)}`),
    // Set-up spends the allocation too, so the clock starts here.
    'export GRAIN_JOB_START="$(date +%s)"',
    `export GRAIN_JOB_WALLTIME=${Number.isFinite(walltime) ? walltime : ''}`,
    ...graceLines(role),
  ]
  const command = [BEFORE_LAUNCH, launch, AFTER_LAUNCH].join('\n')
  const parts = [preamble.join('\n'), SUPERVISION, setup.trim(), command]
  return parts.filter(Boolean).join('\n\n')
}

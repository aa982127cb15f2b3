import type * as ChildProcesses from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { checkpoint, signalGroup } from '../../tasks/index.js'
import { BatchError, messageOf } from '../errors.js'
import type { BatchScript } from '../script/render.js'
import { markSubmitted } from '../variables.js'
import { makeLogFolder } from './log.js'
import type { BatchJob, BatchStatus, BatchSystem } from './types.js'

type Child = ChildProcesses.ChildProcess

/** The command and arguments that run a script's text under the shell that its `#!` line names. */
export function scriptCommand({ text, name }: BatchScript): [command: string, args: string[]] {
  const [shell = '/bin/sh', ...flags] = text.slice(2, text.indexOf('\n')).trim().split(/\s+/)
  return [shell, [...flags, '-c', text, name]]
}

function statusOf(child: Child | undefined): BatchStatus {
  if (!child) return { state: 'ended' }
  if (child.signalCode) return { state: 'ended', detail: child.signalCode }
  if (child.exitCode === null) return { state: 'running' }
  return { state: 'ended', detail: `exit status ${child.exitCode}` }
}

/** Whether a script that another process started still runs. Its id may have passed to a stranger. */
function isRunning({ id, name }: BatchJob): boolean {
  try {
    if (process.platform !== 'linux') return process.kill(Number(id), 0)
    return readFileSync(`/proc/${id}/cmdline`, 'utf8').endsWith(`\0${name}\0`)
  } catch {
    return false
  }
}

/**
 * Runs scripts on this machine, where they outlive the caller as batch jobs would. It cancels only
 * the jobs that it started, since any other process id may have passed to a stranger.
 */
export function localSystem(cwd: string, env: NodeJS.ProcessEnv): BatchSystem {
  const children = new Map<string, Child>()

  async function start(script: BatchScript): Promise<Child> {
    const { spawn } = require('node:child_process') as typeof ChildProcesses
    const log = await open(script.logFile ?? '/dev/null', 'a')
    try {
      const [command, args] = scriptCommand(script)
      const child = spawn(command, args, {
        cwd,
        env: markSubmitted(env),
        detached: true,
        stdio: ['ignore', log.fd, log.fd],
      })
      await once(child, 'spawn')
      child.unref()
      return child
    } finally {
      await log.close()
    }
  }

  return {
    async submit(script, options = []) {
      await checkpoint()
      if (options.length > 0) {
        throw new BatchError(
          `No batch system is configured, so nothing takes the options ${options.join(' ')}. ` +
            'Remove them, or set `system` in the configuration.',
        )
      }
      await makeLogFolder(script.logFile)
      const child = await start(script).catch((cause: unknown) => {
        throw new BatchError(`Cannot start ${script.name}: ${messageOf(cause)}`, { cause })
      })
      const id = String(child.pid)
      children.set(id, child)
      return { id, name: script.name, logFile: script.logFile }
    },

    status: async (jobs) =>
      jobs.map((job) =>
        !children.has(job.id) && isRunning(job)
          ? { state: 'running' }
          : statusOf(children.get(job.id)),
      ),

    async cancel(jobs) {
      for (const { id } of jobs) {
        const child = children.get(id)
        if (statusOf(child).state !== 'running') continue
        child?.once('exit', () => signalGroup(Number(id), 'SIGKILL'))
        signalGroup(Number(id), 'SIGTERM')
      }
    },
  }
}

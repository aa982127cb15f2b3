// What a runner does about the signals with which a batch system ends an allocation.
import type { ChildProcess } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import type { RunnerLanes } from '../../native/runner-lanes.js'
import { detached } from '../../tasks/index.js'

/** Slurm signals the steps that these start by themselves, minutes early under preemption. */
const LAUNCHER = /(?<![\w.-])(srun|mpirun|mpiexec)(?![\w-])/

function watch(child: ChildProcess, lanes: RunnerLanes): void {
  child.once('exit', (code) => {
    // A shell or a launcher reports the signal that ended its command as 128 and more.
    const wasSignalled = code === null || code > 128
    if (wasSignalled || child.spawnargs.some((word) => LAUNCHER.test(word))) lanes.castDoubt()
  })
}

/** Calls `stop` on SIGTERM, so that the jobs get their grace period whoever is signalled first. */
export function heedSignals(lanes: RunnerLanes, stop: () => void): void {
  process.prependListener('SIGTERM', () => {
    // A job that listens itself may be using the signal for ends of its own.
    if (process.listenerCount('SIGTERM') > 1) return lanes.castDoubt()
    lanes.signalled()
    detached(stop)
  })
  subscribe('child_process', (message) =>
    watch((message as { process: ChildProcess }).process, lanes),
  )
}

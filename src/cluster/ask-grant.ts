import { rethrowIfCancelled } from '../tasks/index.js'
import { type Grant, readGrant } from './grant.js'
import { commandRunner } from './systems/command.js'
import { pbsJobMemory } from './systems/pbs.js'

/** As {@link readGrant}, with what only the batch system's commands can tell. */
export async function askGrant(env: NodeJS.ProcessEnv = process.env): Promise<Grant> {
  const grant = readGrant(env)
  if (!env.PBS_JOBID || grant.memory !== undefined) return grant
  try {
    return {
      ...grant,
      memory: await pbsJobMemory(commandRunner(env, undefined, 20), env.PBS_JOBID),
    }
  } catch (error) {
    // The question about the deadline meets the same trouble, and the worker logs it then.
    rethrowIfCancelled(error)
    return grant
  }
}

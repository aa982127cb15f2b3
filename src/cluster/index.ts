// What the mission and the command line use of clusters. Submitting one worker looks like this:
//
//   const kind = kindOf(loadConfig(findConfig(flags.config) ?? 'grain.toml'), flags.kind)
//   const script = workerScript(kind, { command: [process.execPath, cliPath] })
//   const job = await batchSystem(kind).submit(script, unknownOptions)

export { BatchError, ConfigError } from './errors.js'

export { findConfig, kindOf, loadConfig, parseConfig } from './config/load.js'
export { starterConfig } from './config/starter.js'
export type { Config, Offer, WorkerConfig } from './config/types.js'

export { offerOf } from './offer.js'
export { readDeadline } from './deadline.js'
export { readGrant, type Grant } from './grant.js'

export { headScript, workerScript, type BatchScript } from './script/render.js'
export { scriptCommand } from './systems/local.js'
export { logTail } from './systems/log.js'
export { batchSystem } from './systems/select.js'
export type { BatchSystem } from './systems/types.js'

export { Autoscaler, scalableKinds } from './autoscale/autoscaler.js'
export type { Needs, Pool } from './autoscale/types.js'

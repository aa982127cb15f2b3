import { formatClock } from './config/spellings.js'
import type { Offer, ScriptConfig, WorkerConfig } from './config/types.js'

/** The GB of an allocation that jobs may have. The rest is for the worker and the system. */
export function usableMemory(gigabytes: number): number {
  const share = (gigabytes * 14) / 15
  // Whole GB would leave a small allocation with nothing.
  return share >= 1 ? Math.floor(share) : Math.floor(share * 1000) / 1000
}

/** How many seconds before the end of an allocation of this length its worker stops. */
export function walltimeMargin(seconds: number): number {
  return Math.min(180, Math.floor(seconds / 4))
}

/**
 * What a worker of this kind offers, in the form of `grain worker --res`. What the configuration
 * leaves unset is absent, and the worker fills it in from its grant.
 */
export function offerOf({ script: request, res, specializedType }: WorkerConfig): Offer {
  // A specialized worker's node is its backend's. To offer it would draw in ordinary jobs.
  const isBackend = specializedType !== undefined && Object.keys(res).length > 0
  const script: Partial<ScriptConfig> = isBackend ? { walltime: request.walltime } : request
  const { Node, Cores, Memory, ...others } = res
  const N = Cores?.N ?? Node?.N ?? script.cores
  const M = Memory?.M ?? Node?.M ?? (script.memory && usableMemory(script.memory))
  const offer: Offer = {}
  if (N !== undefined && M !== undefined) offer.Node = { N, M }
  else if (N !== undefined) offer.Cores = { N }
  else if (M !== undefined) offer.Memory = { M }
  if (script.walltime && Number.isFinite(script.walltime)) {
    const seconds = script.walltime - walltimeMargin(script.walltime)
    offer.WTime = { T: formatClock(seconds), countdown: true }
  }
  if (script.gpus) offer.Gpus = { N: script.gpus }
  return { ...offer, ...others }
}

/**
 * The resources that a worker offers on the configuration's word, whatever it is told of its grant:
 * cores and memory that `res` deliberately puts above the request, and GPUs that are not requested.
 */
export function statedResources(kind: WorkerConfig): string[] {
  const { script, system } = kind
  const { Node, Cores, Memory, Gpus } = offerOf(kind)
  const exceeds = (offered: unknown, asked = Infinity): boolean =>
    (Array.isArray(offered) ? offered.length : Number(offered)) > asked
  const asksForGpus = script.gpus && system !== 'local' && !script.skip.includes('gpus')
  return [
    ...(exceeds((Node ?? Cores)?.N, script.cores) ? ['cores'] : []),
    ...(exceeds((Node ?? Memory)?.M, script.memory) ? ['memory'] : []),
    ...(Gpus && !asksForGpus ? ['gpus'] : []),
  ]
}

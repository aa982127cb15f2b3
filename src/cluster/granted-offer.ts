import { Cores, Gpus, Memory } from '../jobs/resources/builtin.js'
import { toOffer } from '../jobs/resources/convert.js'
import { override, type Resource } from '../jobs/resources/resource.js'
import { gpuId, visibleMemory, visibleUnits } from '../jobs/worker.js'
import type { Offer } from '../native/protocol.js'
import type { Grant } from './grant.js'
import { usableMemory } from './offer.js'

/**
 * What `grain worker` offers. A `--res` that was typed by hand is the whole offer. One from a
 * batch script holds only what the configuration sets, and the rest is what was granted, unless
 * that is for a specialized worker's backend.
 */
export function grantedOffer(
  res: Resource | undefined,
  grant: Grant,
  { specialized = false, visible = visibleUnits() } = {},
): Offer {
  const units = { cores: visible.cores, gpus: grant.gpus?.map(gpuId) ?? visible.gpus }
  const isWhole = grant.kind === undefined || (specialized && res?.parts.length)
  if (res && isWhole) return toOffer(res, units)
  const memory = grant.memory === undefined ? visibleMemory() : usableMemory(grant.memory)
  let granted = Cores(grant.cores ?? units.cores).and(Memory(memory))
  if (units.gpus.length > 0) granted = granted.and(Gpus(units.gpus))
  return toOffer(res ? override(granted, res) : granted, units)
}

// An estimate of how many workers a queue could use. Placing jobs is the scheduler's business.
import { formatClock, parseWalltime } from '../config/spellings.js'
import type { Offer } from '../config/types.js'
import type { Needs, WaitingJobs } from './types.js'

interface Candidate {
  name: string
  offer: Offer
  /** The most workers of this kind that there may be. */
  maximum: number
}

function sizeOf(amount: unknown): number | undefined {
  if (Array.isArray(amount)) return amount.length
  return typeof amount === 'number' ? amount : undefined
}

/** The seconds that a new worker has for jobs. */
export function offeredSeconds({ WTime }: Offer): number {
  const time = WTime?.T
  if (typeof time === 'number') return time
  return (typeof time === 'string' ? parseWalltime(time, 1) : undefined) ?? Infinity
}

/** How many such jobs a new worker runs at once. */
function jobsPerWorker(needs: Needs, offer: Offer): number {
  if ((needs.seconds ?? 0) > offeredSeconds(offer)) return 0
  if (needs.tokens?.some((token) => ![offer.Token?.token].flat().includes(token))) return 0
  const others = Object.entries(needs.others ?? {})
  if (others.some(([name]) => !Object.hasOwn(offer, name))) return 0
  const pairs = [
    // Where the site decides the cores, count on no more than one job's worth.
    [needs.cores, sizeOf((offer.Node ?? offer.Cores)?.N) ?? needs.cores],
    [needs.memory, sizeOf((offer.Node ?? offer.Memory)?.M) ?? Infinity],
    [needs.gpus, sizeOf(offer.Gpus?.N)],
    [needs.slots, sizeOf(offer.Capacity?.V)],
    ...others.map(([name, need]) => [need, sizeOf(offer[name])]),
  ]
  return Math.min(
    ...pairs.map(([need, has = 0]) => (need ? Math.floor(has / need + 1e-9) : Infinity)),
  )
}

/**
 * How many more workers of each kind the waiting jobs would fill. Jobs count towards one kind: the
 * first that fits and may grow, and one with GPUs only if none without them does.
 */
export function demandByKind(
  kinds: readonly Candidate[],
  waiting: readonly WaitingJobs[],
): Map<string, number> {
  const hasGpus = ({ offer }: Candidate): number => Number(Boolean(sizeOf(offer.Gpus?.N)))
  const choices = kinds
    .filter((kind) => kind.maximum > 0)
    .toSorted((a, b) => hasGpus(a) - hasGpus(b))
  const shares = new Map<string, number>()
  for (const { count, needs } of waiting) {
    const kind = choices.find(({ offer }) => jobsPerWorker(needs, offer) > 0)
    if (!kind || count === 0) continue
    shares.set(kind.name, (shares.get(kind.name) ?? 0) + count / jobsPerWorker(needs, kind.offer))
  }
  return new Map([...shares].map(([name, share]) => [name, Math.max(1, Math.ceil(share - 1e-9))]))
}

/** Why no worker of any kind has time for such a job, if none has. */
export function tooLong(needs: Needs, offers: readonly Offer[]): string | undefined {
  const longest = Math.max(...offers.map(offeredSeconds))
  if (!needs.seconds || needs.seconds <= longest) return undefined
  return (
    `The job needs ${formatClock(Math.ceil(needs.seconds))}, but the longest allocation leaves ` +
    `${formatClock(longest)} for jobs. Raise script.walltime, or ask for a shorter WTime.`
  )
}

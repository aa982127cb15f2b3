// An estimate of how many workers a queue could use. Placing jobs is the scheduler's business.
import { formatClock, parseWalltime } from '../config/spellings.js'
import type { Offer } from '../config/types.js'
import type { Needs, WaitingJobs } from './types.js'

export interface Candidate {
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

/** Each amount that a job asks for, beside what a worker has of it and how to write it. */
function amounts(
  needs: Needs,
  offer: Offer,
): { need: number; has: number; unit: (amount: number) => string }[] {
  const counted = (noun: string) => (n: number) => `${n} ${noun}${n === 1 ? '' : 's'}`
  const rows: [number | undefined, number | undefined, (amount: number) => string][] = [
    // Where the site decides the cores, count on no more than one job's worth.
    [needs.cores, sizeOf((offer.Node ?? offer.Cores)?.N) ?? needs.cores, counted('core')],
    [needs.memory, sizeOf((offer.Node ?? offer.Memory)?.M) ?? Infinity, (n) => `${n} GB of memory`],
    [needs.gpus, sizeOf(offer.Gpus?.N), counted('GPU')],
    [needs.slots, sizeOf(offer.Capacity?.V), counted('slot')],
  ]
  for (const [name, need] of Object.entries(needs.others ?? {})) {
    rows.push([need, sizeOf(offer[name]), (n) => `${n} of ${name}`])
  }
  return rows.flatMap(([need, has = 0, unit]) => (need ? [{ need, has, unit }] : []))
}

/** The first thing that a new worker lacks for such a job, in words, if it lacks anything. */
export function shortfall(
  needs: Needs,
  offer: Offer,
): { needed: string; offered: string } | undefined {
  const short = amounts(needs, offer).find(({ need, has }) => has / need + 1e-9 < 1)
  if (short) return { needed: short.unit(short.need), offered: short.unit(short.has) }
  const token = needs.tokens?.find((one) => ![offer.Token?.token].flat().includes(one))
  if (token !== undefined) return { needed: `Token(${token})`, offered: 'no such token' }
  const tag = Object.keys(needs.others ?? {}).find((name) => !Object.hasOwn(offer, name))
  if (tag !== undefined) return { needed: tag, offered: 'none' }
  const { seconds = 0 } = needs
  if (seconds <= offeredSeconds(offer)) return undefined
  const needed = `${formatClock(Math.ceil(seconds))} of wall time`
  return { needed, offered: formatClock(offeredSeconds(offer)) }
}

/** How many such jobs a new worker runs at once. */
function jobsPerWorker(needs: Needs, offer: Offer): number {
  if (shortfall(needs, offer)) return 0
  return Math.min(...amounts(needs, offer).map(({ need, has }) => Math.floor(has / need + 1e-9)))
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

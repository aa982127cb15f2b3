// Where the program has called `run` or one of its kin. Its text alone may not show that.
import { processWide } from '../process-wide.js'
import { type Frame, isCallers, type Site, sitesOf } from './call-site.js'

/** One way in which the program got to a launch. */
interface Way {
  readonly sites: readonly Site[]
  count: number
}

/** A server may launch through ever new ways, which would say nothing new about its top level. */
const MOST_WAYS = 256

const ways = processWide('launches.v1', () => new Map<string, Way>())

export function noteLaunch(frames: readonly Frame[]): void {
  const calls = frames.filter(isCallers)
  const key = calls.map((frame) => `${frame.getFileName()}:${frame.getPosition()}`).join()
  const known = ways.get(key)
  if (known) known.count++
  else if (ways.size < MOST_WAYS) ways.set(key, { sites: sitesOf(calls), count: 1 })
}

/** For each way to a launch, its calls in one file, innermost first. */
export function launchesIn(file: string): Site[][] {
  const all = [...ways.values()].map(({ sites }) => sites.filter((site) => site.file === file))
  return all.filter((sites) => sites.length > 0)
}

export function hasLaunchedAgain(): boolean {
  return ways.size > 1 || [...ways.values()].some(({ count }) => count > 1)
}

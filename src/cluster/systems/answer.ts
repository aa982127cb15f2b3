import type { BatchJob } from './types.js'

/** The forms of a line that gives a job's id. The less a banner could resemble one, the earlier. */
const FORMS = [
  /^Submitted batch job (?<id>\d+)(?: on cluster (?<cluster>\S+))?$/,
  /^Job <(?<id>\d+)> is submitted/,
  /^Your job (?<id>\d+) /,
  /^(?<id>\d+)(?:;(?<cluster>[\w.-]+))?$|^(?<pbs>\d+(?:\[\])?\.(?:[\w.-]*[a-z][\w.@-]*|\d+(?:\.\d+){3}))$/i,
]

/** The job that a submit command's output names, if it names one. */
export function parseSubmitAnswer(output: string): Pick<BatchJob, 'id' | 'cluster'> | undefined {
  const lastFirst = output.split('\n').toReversed()
  for (const form of FORMS) {
    for (const line of lastFirst) {
      const groups = form.exec(line.trim())?.groups
      const id = groups?.id ?? groups?.pbs
      if (id) return groups?.cluster ? { id, cluster: groups.cluster } : { id }
    }
  }
  return undefined
}

/** The number that begins a job's id. PBS spells the server after it in more than one way. */
export function sequenceOf(id: string): string {
  return /^\d+/.exec(id)?.[0] ?? id
}

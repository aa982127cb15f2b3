/**
 * Sorts `scheduler.extra_args` into the options of `grain scheduler`, and the rest. A file that was
 * written for Grain holds flags of its own daemon there.
 */
export function schedulerArguments(args: readonly string[]): { ours: string[]; foreign: string[] } {
  const words = args.flatMap((arg) => arg.split(/\s+/)).filter(Boolean)
  const ours: string[] = []
  const foreign: string[] = []
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (/^--(idle-quit|max-conn)=/.test(word)) ours.push(word)
    else if (/^--(idle-quit|max-conn)$/.test(word)) ours.push(word, ...words.splice(0, 1))
    else foreign.push(word)
  }
  return { ours, foreign }
}

// Reads and adds to the options of a Slurm job. The command line outranks the script's directives.
import type { BatchScript } from '../script/render.js'

function directiveWords({ text }: BatchScript): string[] {
  const lines = text.match(/(?<=^#SBATCH\s).*/gm) ?? []
  const words = lines.flatMap((line) => line.match(/(?:"(?:\\.|[^"\\])*"|'[^']*'|[^\s"'])+/g) ?? [])
  return words.map((word) =>
    word.replace(
      /"((?:\\.|[^"\\])*)"|'([^']*)'/g,
      (_, double: string | undefined, single: string) => double?.replace(/\\(.)/g, '$1') ?? single,
    ),
  )
}

/** The value that an option has last among `words`, in any of its four spellings. */
export function lastValue(
  words: readonly string[],
  short: string,
  long: string,
): string | undefined {
  let value: string | undefined
  for (const [index, word] of words.entries()) {
    if (word === short || word === long) value = words[index + 1]
    else if (word.startsWith(`${long}=`)) value = word.slice(long.length + 1)
    else if (word.startsWith(short)) value = word.slice(short.length)
  }
  return value
}

/** The pattern of the log that the job will have. */
export function logOption(script: BatchScript, options: readonly string[]): string | undefined {
  return lastValue([...directiveWords(script), ...options], '-o', '--output')
}

/** The option that keeps a job off `nodes`, and off those that its script excludes already. */
export function excludeOption(script: BatchScript, nodes: readonly string[]): string[] {
  const own = lastValue(directiveWords(script), '-x', '--exclude')
  // With a slash it names a file of nodes, to which no others can be added.
  if (nodes.length === 0 || own?.includes('/')) return []
  return [`--exclude=${[...(own ? [own] : []), ...nodes].join(',')}`]
}

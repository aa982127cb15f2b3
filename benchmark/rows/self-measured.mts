import { Child } from '../harness/processes.mjs'
import { program, type Stage } from '../harness/stage.mjs'
import type { Row } from '../measure.mjs'

/** The rows that `benchmark/NAME.mts` exports, measured in a fresh process. */
export function rowsOf(name: string): (stage: Stage) => Promise<Row[]> {
  return async ({ node, env, scratch }) => {
    const child = new Child(node, [program('rows-of'), name], { env, cwd: scratch })
    return JSON.parse(await child.output()) as Row[]
  }
}

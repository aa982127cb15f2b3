// Prints the rows of a benchmark that does its own measuring, such as `tasks`.
import type { Row } from '../measure.mjs'

const { default: measure } = (await import(`../${process.argv[2]}.mjs`)) as {
  default: () => Promise<Row[]>
}
console.log(JSON.stringify(await measure()))

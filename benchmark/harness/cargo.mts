import { Child } from './processes.mjs'
import { ROOT } from './stage.mjs'

/** Builds a crate's bench or example with optimisation, and gives the path of its executable. */
export async function buildRust(
  crate: string,
  kind: 'bench' | 'example',
  name: string,
): Promise<string> {
  const args = ['build', '--release', '-p', crate, `--${kind}`, name]
  const format = '--message-format=json-render-diagnostics'
  const output = await new Child('cargo', [...args, format], { cwd: ROOT }).output()
  const built = output.split('\n').findLast((line) => line.includes('"executable":"'))!
  return (JSON.parse(built) as { executable: string }).executable
}

// ava loads this before each test file. The machine's own Slurm or PBS clients would reach a real
// cluster, or look for one in DNS, so commands that refuse come before them on the PATH.
import { delimiter, dirname } from 'node:path'
import { fileURLToPath } from 'node:url'

const REFUSING = dirname(fileURLToPath(import.meta.url))

/** The PATH with the real clients, for use only with the `SLURM_CONF` of a sandbox. */
export const UNGUARDED_PATH = process.env.PATH.split(delimiter)
  .filter((folder) => folder !== REFUSING)
  .join(delimiter)

process.env.PATH = REFUSING + delimiter + UNGUARDED_PATH

// The tests may themselves run in a batch job, whose grant and deadline are not their workers'.
for (const name of Object.keys(process.env)) {
  if (/^(SLURMD?|SBATCH|PBS)_/.test(name)) delete process.env[name]
}

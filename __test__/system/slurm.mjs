import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const execute = promisify(execFile)
const SANDBOX = fileURLToPath(new URL('../../scripts/slurm-sandbox', import.meta.url))

async function isFree(port) {
  const server = createServer().listen(port, '127.0.0.1')
  try {
    await once(server, 'listening')
    await once(server.close(), 'close')
    return true
  } catch {
    return false
  }
}

/** Two free ports in a row, below the range from which the kernel hands them out. */
async function freePorts() {
  for (let i = 0; i < 100; i++) {
    const port = 20_000 + 2 * ((process.pid + i) % 5000)
    if ((await isFree(port)) && (await isFree(port + 1))) return port
  }
  throw new Error('Found no two free ports for Slurm')
}

/**
 * Starts a private one-node Slurm on loopback, which takes root. It has 16 cores, 64 GB and the
 * partitions `debug` and `general`. Give `env` to whatever should use it, and `stop()` it after.
 */
export async function startSlurm() {
  if (process.getuid() !== 0) throw new Error('The tests that start Slurm must run as root')
  // munged needs a short path that everyone may search, which TMPDIR need not be.
  const folder = mkdtempSync('/tmp/grain-slurm-')
  const outside = Object.entries(process.env).filter(([name]) => !/^(SLURM|SBATCH|PBS)_/.test(name))
  const env = { ...Object.fromEntries(outside), SLURM_CONF: `${folder}/slurm.conf` }
  await execute(SANDBOX, ['up', folder], {
    env: { ...env, SLURM_SANDBOX_PORT: String(await freePorts()) },
    maxBuffer: Infinity,
  })
  return {
    env,
    /** Runs one of Slurm's commands, and gives its output. */
    run: async (command, ...args) => (await execute(command, args, { env })).stdout.trim(),
    async stop() {
      await execute(SANDBOX, ['down', folder], { env })
      rmSync(folder, { recursive: true, force: true })
    },
  }
}

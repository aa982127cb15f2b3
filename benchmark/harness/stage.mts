// Every measured program runs as plain JavaScript, in an environment that is the same for all.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const OUTPUT = join(ROOT, 'target/benchmark')

export interface Stage {
  /** The Node binary under test. */
  node: string
  /** A temporary folder: the working directory and home of every measured program. */
  scratch: string
  env: NodeJS.ProcessEnv
  /** Whether to run the peers that no target names. */
  extras: boolean
}

/** The compiled form of `benchmark/programs/NAME.mts`. */
export function program(name: string): string {
  return join(OUTPUT, 'js/programs', `${name}.mjs`)
}

/** Under tsx, every runner and thread would inherit the loader and its start-up time. */
async function compile(): Promise<void> {
  const outbase = join(ROOT, 'benchmark')
  const entryPoints = readdirSync(outbase, { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.m[jt]s$/.test(file))
    .map((file) => join(outbase, file))
  await build({
    entryPoints,
    outbase,
    outdir: join(OUTPUT, 'js'),
    outExtension: { '.js': '.mjs' },
    target: 'node20',
  })
}

/** Those that the tests leave hold nearly the whole library, unlike any program's. */
function removeCodeCaches(): void {
  const dist = join(ROOT, 'dist')
  for (const name of readdirSync(dist)) if (name.endsWith('.cache')) rmSync(join(dist, name))
}

export async function openStage(node: string, extras: boolean): Promise<Stage> {
  removeCodeCaches()
  await compile()
  const scratch = mkdtempSync(join(tmpdir(), 'grain-bench-'))
  process.on('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }))
  // Node reads extra certificates at every start, which would flatter our start-up ratio.
  const distorting = /^(NODE_EXTRA_CA_CERTS|NODE_OPTIONS|NODE_V8_COVERAGE|GRAIN_.*)$/
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !distorting.test(name))),
    PATH: `${dirname(node)}${delimiter}${process.env.PATH}`,
    HOME: scratch,
    TMPDIR: scratch,
    XDG_DATA_HOME: scratch,
    GRAIN_KEY_FILE: join(scratch, 'key'),
  }
  return { node, scratch, env, extras }
}

import { becomeHelper } from './shipping/loading.js'

/** Plain data with which another process starts as this one did. */
export interface Launch {
  readonly execPath: string
  /** Node's flags, to go before the child's own entry file. */
  readonly execArgv: readonly string[]
  /** What `adoptLaunch` makes the child's `process.argv`. */
  readonly argv: readonly string[]
  readonly cwd: string
  /** Variables to lay over the child's environment when it is spawned. */
  readonly env: Readonly<Record<string, string>>
}

/** Flags that would open a second debugger, or run something other than the entry file. */
const NOT_INHERITED =
  /^(-(e|p|pe|i|c)|--(inspect|debug|watch|test)([-_].*)?|--(eval|print|interactive|check|input[-_]type|run|experimental[-_]test[-_](coverage|isolation)))(=|$)/
const LOADER_VARIABLES = ['NODE_PATH', 'TSX_TSCONFIG_PATH', 'TS_NODE_PROJECT']

function inheritable(flags: readonly string[]): string[] {
  let dropping = false
  let expectsCode = false
  return flags.filter((flag) => {
    const bare = flag.replaceAll('"', '')
    // What does not start with a dash is the value of the flag before it.
    if (bare.startsWith('-') && !expectsCode) dropping = NOT_INHERITED.test(bare)
    expectsCode = /^(-e|-pe|--eval)$/.test(bare)
    return !dropping
  })
}

/** How this process was started. `execArgv` replaces Node's flags, and is used as it is. */
export function describeLaunch(
  options: { readonly execArgv?: readonly string[] | undefined } = {},
): Launch {
  const { execArgv = inheritable(process.execArgv) } = options
  if (!Array.isArray(execArgv) || execArgv.some((flag) => typeof flag !== 'string')) {
    throw new TypeError("execArgv must be an array of Node's flags, such as ['--import', 'tsx'].")
  }
  const words = process.env.NODE_OPTIONS?.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/g) ?? []
  const env: Record<string, string> = { NODE_OPTIONS: inheritable(words).join(' ') }
  for (const name of LOADER_VARIABLES) if (process.env[name]) env[name] = process.env[name]
  return {
    execPath: process.execPath,
    execArgv: [...execArgv],
    argv: [...process.argv],
    cwd: process.cwd(),
    env,
  }
}

/**
 * To be called first in the child, which is spawned in `launch.cwd`. Its modules then see the
 * parent's arguments, and `isMain()` is false. `require.main` stays the child's own entry file.
 */
export function adoptLaunch(launch: Pick<Launch, 'argv'>): void {
  becomeHelper()
  process.argv.splice(1, Infinity, ...launch.argv.slice(1))
}

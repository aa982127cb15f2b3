import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Worker } from 'node:worker_threads'

import { describeLaunch, type Launch } from '../wire/index.js'
import type { ThreadSetup } from './protocol.js'

/** Starts a thread that loads modules as this one does, and shares its environment. */
export function startWorker(entry = join(__dirname, 'thread-main.js'), data: object = {}): Worker {
  const threads = require('node:worker_threads') as typeof import('node:worker_threads')
  const launch = describeLaunch()
  // tsx registers itself in threads only where Node lets it tell them from the hooks thread.
  const tsx = 'isInternalThread' in threads ? undefined : findTsx(launch)
  return new threads.Worker(entry, {
    workerData: { ...data, argv: launch.argv, tsx } satisfies ThreadSetup,
    env: threads.SHARE_ENV,
    // A thread may inherit any flag, but refuses to be given those that concern the whole process.
    ...(process.execArgv.some((flag) => flag.startsWith('--input-type')) && {
      execArgv: [...launch.execArgv],
    }),
  })
}

function findTsx({ execArgv, env, cwd }: Launch): string | undefined {
  const loader = [...execArgv, ...(env.NODE_OPTIONS ?? '').split(' ')]
    .map((word) => word.replace(/^--import=/, ''))
    .find((word) => /^tsx(\/esm)?$|^(file:|\/).*\/tsx\/dist\/(loader|esm\/index)\.mjs$/.test(word))
  if (!loader) return undefined
  const from = loader.startsWith('tsx') ? join(cwd, 'index.js') : loader
  // The CommonJS build of this API cannot find its own hooks.
  return pathToFileURL(
    createRequire(from)
      .resolve('tsx/esm/api')
      .replace(/\.cjs$/, '.mjs'),
  ).href
}

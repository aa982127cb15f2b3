import { fileURLToPath } from 'node:url'

import { isOverlaid } from '../code/overlay.js'
import {
  changedFileError,
  differingFiles,
  expectNoOtherVersion,
  type FetchSnapshot,
  useSnapshot,
} from '../code/same-code.js'
import { ShippingError } from '../errors.js'
import { processWide } from '../process-wide.js'
import { registerLoaders } from '../startup/loaders.js'
import { exportedAs } from './exported.js'
import { evaluate, type Evaluation } from './loading.js'
import { type Definition, definitionsIn, modules, moduleUrl } from './modules.js'
import { type FunctionReference, type ModuleReference, titleOf } from './reference.js'

export interface LoadOptions {
  /** Without it, a file that is changed or missing here is an error that names it. */
  readonly fetchSnapshot?: FetchSnapshot | undefined
}

export interface LoadedModule extends Evaluation {
  readonly url: string
  readonly definitions: readonly Definition[]
}

const checkedLoads = processWide('checked-loads.v1', () => new Map<string, Promise<Evaluation>>())

/**
 * Loads a module for its functions. Given a `ModuleReference`, it loads the sender's version or
 * fails; given a path or URL, whatever is on disk.
 */
export async function loadModule(
  module: string | URL | ModuleReference,
  options: LoadOptions = {},
): Promise<LoadedModule> {
  const isPlace = typeof module === 'string' || module instanceof URL
  const url = isPlace ? moduleUrl(module) : module.module
  const evaluation = isPlace
    ? await evaluate(url, modules.get(url)?.commonjs ?? false)
    : await loadReferenced(module, options)
  return { ...evaluation, url, definitions: definitionsIn(url) }
}

/**
 * Finds the function that another process referred to, loading its module if need be. It runs
 * whatever module the reference names, so check `reference.module` first where that matters.
 *
 * @throws ShippingError, or what the module's top level throws.
 */
export async function loadFunction(
  reference: FunctionReference,
  options: LoadOptions = {},
): Promise<Definition> {
  const { exports, parkedIn } = await loadReferenced(reference, options)
  const found =
    reference.kind === 'export'
      ? exportedAs(reference, exports)
      : modules.get(reference.module)?.definitions.get(reference.key)
  if (found) return found
  const stopper = parkedIn?.startsWith('file:') ? fileURLToPath(parkedIn) : parkedIn
  throw new ShippingError(
    `${titleOf(reference.name, reference.place)} was not defined when its module was loaded here. ` +
      (stopper
        ? `Loading stopped where ${stopper} calls run or the like, so define it before that. `
        : '') +
      'Every process must define it alike: not behind isMain() or another condition that differs, ' +
      'and with the same loader.',
  )
}

async function loadReferenced(
  reference: ModuleReference,
  options: LoadOptions,
): Promise<Evaluation> {
  let loading = checkedLoads.get(reference.module)
  if (!loading) {
    loading = loadChecked(reference, options)
    checkedLoads.set(reference.module, loading)
  }
  const evaluation = await loading
  expectNoOtherVersion(reference.files)
  return evaluation
}

async function loadChecked(reference: ModuleReference, options: LoadOptions): Promise<Evaluation> {
  const { module: url, files, snapshot } = reference
  const { fetchSnapshot } = options
  const alreadyRuns = modules.has(url)
  try {
    // Lets the caller note this load first, so that a failure can take the note back.
    await Promise.resolve()
    expectNoOtherVersion(files)
    if (!alreadyRuns && differingFiles(files).length > 0) {
      if (fetchSnapshot) await useSnapshot(snapshot, files, fetchSnapshot)
      expectUnchanged(reference)
    }
  } catch (error) {
    // Nothing has run yet, so a later try may do better.
    checkedLoads.delete(url)
    throw error
  }
  await registerLoaders(files.map(([file]) => file))
  const evaluation = await evaluate(url, reference.commonjs)
  // An edit may have come between the check and Node's own reading.
  if (!alreadyRuns) expectUnchanged(reference)
  if (fetchSnapshot && mayLoadMore(reference)) await useSnapshot(snapshot, files, fetchSnapshot)
  return evaluation
}

function expectUnchanged({ files }: ModuleReference): void {
  const [changed] = differingFiles(files)
  if (changed) throw changedFileError(changed)
}

/** Whether the function may yet import a file, which could have been edited by then. */
function mayLoadMore({ deferred }: ModuleReference): boolean {
  return deferred.some(
    ([file, by]) => !isOverlaid(file) && !(by === 'require' && file in require.cache),
  )
}

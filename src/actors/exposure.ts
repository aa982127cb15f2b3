import { showValue } from '../tasks/index.js'
import {
  type Definition,
  definitionOf,
  type FetchSnapshot,
  type FunctionReference,
  type LoadedModule,
  loadFunction,
  loadModule,
  type ModuleReference,
} from '../wire/index.js'
import { ModuleNotExposed } from './errors.js'
import { variableOf } from './link/function-name.js'

/** Paths, file URLs such as `import.meta.url`, or names of packages. */
export type Modules = readonly (string | URL)[]

export function expectModules(modules: unknown): asserts modules is Modules {
  const isPlace = (module: unknown): boolean => typeof module === 'string' || module instanceof URL
  if (Array.isArray(modules) && modules.every(isPlace)) return
  throw new TypeError(
    `modules must be an array of paths or URLs, such as [import.meta.url], but got ${showValue(modules)}.`,
  )
}

/** The modules whose functions an actor serves. No caller can make it load another. */
export class Exposure {
  readonly #modules = new Map<string, LoadedModule>()

  constructor(
    private readonly actorName: string,
    private readonly fetchSnapshot: FetchSnapshot,
  ) {}

  async add(module: string | URL | ModuleReference): Promise<void> {
    const loaded = await loadModule(module, { fetchSnapshot: this.fetchSnapshot })
    this.#modules.set(loaded.url, loaded)
  }

  async byReference(reference: FunctionReference, name: string): Promise<Definition> {
    const from = this.#modules.get(reference.module)
    if (from) return loadFunction(reference, { from })
    throw new ModuleNotExposed(
      `Actor ${this.actorName} does not expose ${reference.module}, where ` +
        `${name} is defined. Add that to the actor's modules.`,
    )
  }

  byName(name: string): Definition {
    const named = this.#named()
    const found = new Set(named.flatMap(([key, definition]) => (key === name ? [definition] : [])))
    if (found.size === 1) return [...found][0]!
    if (found.size > 1) {
      const places = [...found].map((definition) => definition.place()).join(' and ')
      throw new TypeError(
        `Actor ${this.actorName} has several functions named ${name}, at ${places}. ` +
          'Give each a name option of its own.',
      )
    }
    const names = [...new Set(named.map(([key]) => key))].filter(Boolean).join(', ')
    throw new ModuleNotExposed(
      `Actor ${this.actorName} exposes no remote or context function named ${name}. ` +
        (names
          ? `It has ${names}.`
          : "Name the function, and add its module to the actor's modules."),
    )
  }

  #named(): (readonly [string, Definition])[] {
    return [...this.#modules.values()].flatMap(({ url, definitions, exports }) => {
      const own = definitions.map(
        (definition) => [definition.name || (variableOf(definition) ?? ''), definition] as const,
      )
      const exported = Object.entries(exports ?? {}).flatMap(([key, value]) => {
        const definition = definitionOf(value)
        return definition?.module === url ? [[key, definition] as const] : []
      })
      return [...own, ...exported].filter(([, { kind }]) => kind === 'remote' || kind === 'context')
    })
  }
}

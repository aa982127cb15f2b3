// Asks V8 what JavaScript cannot: which scripts it runs, and what a function closes over.
// A session on its own thread opens no port, and answers before `post` returns.
import type { Runtime, Session } from 'node:inspector'
import { runInThisContext } from 'node:vm'

import { isUnderJest } from '../jest/sandbox.js'

/** A script that V8 has compiled. */
export interface Script {
  readonly id: string
  /** A URL for an ES module, and a URL or a path for CommonJS. */
  readonly url: string
}

/** The variables of one scope. Reading one that has no value yet may throw. */
export type ScopeVariables = Readonly<Record<string, unknown>>

const HANDLE = '__grainSchedulerInspected'
let probes = 0

export class Inspection {
  constructor(private readonly session: Session) {}

  /** Every script that is loaded. V8 gives up some optimizations until the inspection ends. */
  scripts(): Script[] {
    const scripts: Script[] = []
    this.session.on('Debugger.scriptParsed', ({ params: { scriptId, url } }) => {
      if (url) scripts.push({ id: scriptId, url })
    })
    this.#post('Debugger.enable', {})
    return scripts
  }

  /** Compiles a script and gives its id. Ids rise by one, so a gap shows that others were compiled. */
  nextScriptId(): number {
    // The text is new each time, or V8 would take the script from its cache.
    const probe = { expression: `throw ${probes++}`, silent: true }
    const { exceptionDetails } = this.#post<Runtime.EvaluateReturnType>('Runtime.evaluate', probe)
    return Number(exceptionDetails?.scriptId)
  }

  /** The text of one of `scripts()`, after any loader has transformed it. */
  textOf({ id }: Script): string {
    return this.#post<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId: id })
      .scriptSource
  }

  /** The id of the script in which a function is written. */
  scriptIdOf(fn: unknown): string | undefined {
    const location = this.#internal(fn, '[[FunctionLocation]]')
    return (location?.value as { scriptId: string } | undefined)?.scriptId
  }

  /** The scopes around a function, innermost first. They hold only what some function uses. */
  scopesOf(fn: unknown): ScopeVariables[] {
    const objectId = this.#internal(fn, '[[Scopes]]')?.objectId
    if (objectId === undefined) return []
    const functionDeclaration = `function () { ${HANDLE} = this }`
    const list = withHandle(undefined, () => {
      this.#post('Runtime.callFunctionOn', { objectId, functionDeclaration })
      return Reflect.get(inspectedGlobal(), HANDLE) as
        ArrayLike<{ description: string; object: ScopeVariables }> | undefined
    })
    return Array.from(list ?? [])
      .filter(({ description }) => description !== 'Global' && description !== 'Script')
      .map(({ object }) => object)
  }

  #internal(value: unknown, name: string): Runtime.RemoteObject | undefined {
    const { objectId } = withHandle(value, () =>
      this.#post<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression: HANDLE }),
    ).result
    if (objectId === undefined) return undefined
    return this.#post<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId,
      ownProperties: true,
    }).internalProperties?.find((property) => property.name === name)?.value
  }

  #post<T>(method: string, parameters: object): T {
    let outcome: [Error | null, unknown] = [new Error(`V8 did not answer ${method}.`), undefined]
    this.session.post(method, parameters, (error, reply) => (outcome = [error, reply]))
    if (outcome[0]) throw outcome[0]
    return outcome[1] as T
  }
}

let mainGlobal: object | undefined

/** The inspector evaluates in Node's own context, and under Jest this library runs in another. */
function inspectedGlobal(): object {
  return (mainGlobal ??= isUnderJest() ? (runInThisContext('globalThis') as object) : globalThis)
}

/** The inspector reaches a value only by name, so the value is a global for a moment. */
function withHandle<T>(value: unknown, act: () => T): T {
  Reflect.set(inspectedGlobal(), HANDLE, value)
  try {
    return act()
  } finally {
    Reflect.deleteProperty(inspectedGlobal(), HANDLE)
  }
}

/** Gives undefined where this runtime has no inspector, or its permissions forbid one. */
export function inspect<T>(ask: (inspection: Inspection) => T): T | undefined {
  let session: Session
  try {
    session = new (require('node:inspector') as typeof import('node:inspector')).Session()
    session.connect()
  } catch {
    return undefined
  }
  try {
    return ask(new Inspection(session))
  } finally {
    session.disconnect()
  }
}

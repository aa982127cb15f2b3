import { type Runtime, Session } from 'node:inspector'

const HANDOVER = 'grain-scheduler.debugger.handover'
/** An expression that never ends would keep the prompt for ever. */
const LONGEST_EVALUATION = 10_000

type Remote = Runtime.RemoteObject
type Evaluated = { result: Remote; exceptionDetails?: Runtime.ExceptionDetails }

/** What an expression gave or threw. */
export interface Evaluation {
  readonly value: unknown
  readonly threw: boolean
}

/** V8's inspector for this very thread. It opens no port, and answers before `post` returns. */
export class Inspector {
  readonly session = new Session()
  /** Values pass through here between this code and the inspector's handles. */
  readonly #tray: { values: unknown[] } = { values: [] }
  readonly #trayId: string

  constructor() {
    this.session.connect()
    this.#trayId = this.#lending(this.#tray, (expression) =>
      this.post<Evaluated>('Runtime.evaluate', { expression }),
    ).result.objectId!
  }

  post<Result = void>(method: string, parameters: object = {}): Result {
    let outcome: { error: Error | null; result: unknown } | undefined
    this.session.post(method, parameters, (error, result) => (outcome = { error, result }))
    if (outcome!.error) throw outcome!.error
    return outcome!.result as Result
  }

  /** The values that these handles stand for, which outlast the pause. */
  valuesOf(handles: readonly Remote[]): unknown[] {
    this.post('Runtime.callFunctionOn', {
      objectId: this.#trayId,
      functionDeclaration: 'function (...values) { this.values = values }',
      arguments: handles.map(({ objectId, value, unserializableValue }) =>
        objectId === undefined ? { value: value as unknown, unserializableValue } : { objectId },
      ),
    })
    return this.#tray.values.splice(0)
  }

  evaluateOn(callFrameId: string, expression: string): Evaluation {
    return this.#evaluate('Debugger.evaluateOnCallFrame', { callFrameId, expression })
  }

  /** Evaluates among the properties of `scopes`, of which the first is the innermost. */
  evaluateAmong(scopes: readonly object[], self: unknown, code: string): Evaluation {
    return this.#lending({ scopes, self }, (lent) => {
      const within = scopes.map((_, index) => `with (${lent}.scopes[${index}])`).reverse()
      const body = `${within.join(' ')} return eval(${JSON.stringify(code)})`
      const expression = `(function () { ${body} }).call(${lent}.self)`
      return this.#evaluate('Runtime.evaluate', { expression })
    })
  }

  #evaluate(method: string, parameters: object): Evaluation {
    const objectGroup = 'prompt'
    try {
      const { result, exceptionDetails } = this.post<Evaluated>(method, {
        ...parameters,
        objectGroup,
        silent: true,
        timeout: LONGEST_EVALUATION,
      })
      return { value: this.valuesOf([result])[0], threw: exceptionDetails !== undefined }
    } catch (error) {
      if (!/terminated/.test((error as Error).message)) throw error
      const value = new Error(`The expression was stopped after ${LONGEST_EVALUATION / 1000} s.`)
      return { value, threw: true }
    } finally {
      this.post('Runtime.releaseObjectGroup', { objectGroup })
    }
  }

  /** Calls `use` with an expression that gives `value` meanwhile. */
  #lending<T>(value: object, use: (expression: string) => T): T {
    Reflect.set(globalThis, Symbol.for(HANDOVER), value)
    try {
      return use(`globalThis[Symbol.for('${HANDOVER}')]`)
    } finally {
      Reflect.deleteProperty(globalThis, Symbol.for(HANDOVER))
    }
  }
}

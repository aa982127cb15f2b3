// The library's own functions, which every actor serves beside those of its modules.
import { sleepForever } from '../tasks/index.js'
import type { Callable } from '../wire/index.js'
import type { Actor } from './actor.js'
import type { Context } from './dialogue/types.js'
import type { Registration } from './discovery/directory.js'
import type { ActorId } from './identity.js'

export interface Service {
  readonly fn: Callable
  readonly isContext: boolean
}

/**
 * A request travels up the tree when each actor's service passes it to that actor's own parent, as
 * `directory` and `fetchSnapshot` do. What a context holds is given back when its caller dies.
 */
export function servicesOf(actor: Actor): Map<string, Service> {
  const call = (fn: Callable): Service => ({ fn, isContext: false })

  async function register(context: Context, registration: Registration): Promise<void> {
    const leave = await actor.directory.add(registration)
    try {
      await context.started()
      await sleepForever()
    } finally {
      await leave()
    }
  }

  return new Map([
    ['register', { fn: register, isContext: true }],
    ['list', call((name?: string) => actor.directory.list(name))],
    ['waitFor', call((name: string) => actor.directory.waitFor(name))],
    ['snapshot', call((id: string) => actor.fetchSnapshot(id))],
    ['isServing', call(() => actor.canceller === undefined)],
    ['cancel', call((canceller: ActorId) => actor.requestStop(canceller))],
  ])
}

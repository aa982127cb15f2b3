import { networkInterfaces } from 'node:os'
import type { ActorId } from '../identity.js'
import { addressIn, besides, type Network, reachableFrom } from '../tree/network.js'

/** How an actor on a worker and the rest of its tree find each other. */
export interface Route {
  /** The parent listens for it at the first of these that it can, or with none as it does anyway. */
  readonly listen: readonly string[]
  /** Where it and its descendants listen, if not where the parent's other children do. */
  readonly network: Network | undefined
}

function isLoopback(device: string | undefined): boolean {
  if (device === undefined) return false
  return /^lo\d*$/.test(device) || networkInterfaces()[device]?.[0]?.internal === true
}

/** An actor comes to its parent as its worker came to the scheduler, which is at `meeting`. */
export function routeFor(meeting: string | undefined, parent: ActorId): Route {
  const [, place = '', query = '', device] = /^([^?]*)(\?iface=(.*))?$/s.exec(meeting ?? '') ?? []
  if (place.startsWith('tcp:')) {
    const network = reachableFrom(place)
    // Workers reach that host, but a shared scheduler's need not be this one.
    const listen = new Set([besides(place), network].map((choice) => addressIn(choice, parent)))
    return { listen: [...listen], network }
  }
  if (place.startsWith('edge:')) {
    // A worker may be unable to write beside the edge file, or lack the head's interface.
    const network = { tcp: isLoopback(device) ? 'tcp://127.0.0.1:0' : 'tcp://:0' }
    return { listen: [`${place}.actor-${parent.uid}${query}`], network }
  }
  if (place.startsWith('bridge:')) {
    const listen = [addressIn({ bridge: place + query }, parent)]
    return { listen, network: { bridge: isLoopback(device) ? place + query : place } }
  }
  return { listen: [], network: undefined }
}

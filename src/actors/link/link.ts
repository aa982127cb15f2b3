import { Kind, type NativeHub, type Packet } from '../../native/actor-hub.js'
import type { Log } from '../../wire/log.js'
import { type Payloads, STANDARD } from '../codec.js'
import { TransportClosed } from '../errors.js'
import { type ActorId, titleOf } from '../identity.js'
import { Outbox, type Writes } from './outbox.js'
import type { Target } from './target.js'

/** One end of a call, a stream or a context. Neither method may throw. */
export interface Dialogue {
  onPacket(packet: Packet): void
  onLost(error: TransportClosed): void
}

/** A function that the peer is going to call, and the codec that it will use. */
export interface Request {
  readonly target: Target
  readonly codec: string | undefined
}

/** The actor at this end of a link. No method may throw. */
export interface Host {
  readonly id: ActorId
  readonly log: Log
  /** The codec and the grace period of the calls that it makes, unless a link has its own. */
  readonly payloads: Payloads
  readonly grace: number
  onHello(link: Link): void
  serve(link: Link, request: Request, start: Packet): void
}

type Note = { readonly hello: ActorId } | { readonly request: Request }

const AS_JSON: Writes = {
  write: (writer, note) => writer.append(Buffer.from(JSON.stringify(note))),
}
const KIND_NAMES = Object.keys(Kind)

/** The connection to one other actor, which carries any number of dialogues in both directions. */
export class Link {
  readonly outbox: Outbox
  readonly dialogues = new Map<number, Dialogue>()
  /** Resolves when the link has ended. If it led to a child process, that is gone. */
  readonly lost: Promise<void>
  failure: TransportClosed | undefined
  payloads: Payloads
  grace: number
  /** Pending while a function that the peer called is looked for, so that later calls wait. */
  backlog: Promise<unknown> | undefined
  /** A function is described once, and goes by its number after that. */
  readonly #numbers = new Map<Target, number>()
  readonly #requests: Request[] = []
  readonly #traced: boolean
  #nextDialogue = 0
  #onLost!: () => void

  constructor(
    readonly host: Host,
    private readonly hub: NativeHub,
    private readonly id: number,
    public peer: ActorId,
  ) {
    this.outbox = new Outbox(hub, id)
    this.lost = new Promise((resolve) => (this.#onLost = resolve))
    this.payloads = host.payloads
    this.grace = host.grace
    this.#traced = host.log.shows('transport')
  }

  sayHello(): void {
    this.outbox.prefix(Kind.Note, 0, AS_JSON, { hello: this.host.id } satisfies Note)
  }

  payloadsFor(target: Target): Payloads {
    return target.by === 'service' ? STANDARD : this.payloads
  }

  /** Begins a dialogue, and gives its id. Throws if the link is lost or `args` cannot cross. */
  start(kind: Kind, target: Target, args: readonly unknown[], dialogue: Dialogue): number {
    if (this.failure) throw this.failure
    const payloads = this.payloadsFor(target)
    let number = this.#numbers.get(target)
    if (number === undefined) {
      const request = { target, codec: payloads.definition?.name }
      this.outbox.prefix(Kind.Note, 0, AS_JSON, { request } satisfies Note)
      this.#numbers.set(target, (number = this.#numbers.size))
    }
    const id = (this.#nextDialogue += 2)
    this.outbox.post(kind, id, number, payloads, args, 'args')
    this.dialogues.set(id, dialogue)
    return id
  }

  /** Ends the link after what was sent on it. A child process is killed with its tree. */
  cut(): void {
    this.outbox.flush()
    this.hub.cut(this.id)
  }

  onPacket(packet: Packet): void {
    const { kind, dialogue, count, start, end } = packet
    if (this.#traced && kind !== Kind.Room) {
      const what = `${KIND_NAMES[kind]} (dialogue ${dialogue}, ${end - start} bytes)`
      this.host.log.write('transport', `received ${what} from ${titleOf(this.peer)}`)
    }
    if (kind > Kind.StartContext) this.dialogues.get(dialogue)?.onPacket(packet)
    else if (kind !== Kind.Note) this.host.serve(this, this.#requests[count]!, packet)
    else this.#onNote(JSON.parse(packet.bytes.toString('utf8', start, end)) as Note)
  }

  onLost(reason: string): void {
    const { peer } = this
    this.host.log.write('transport', `the link to ${titleOf(peer)} has ended: ${reason}`)
    const failure = new TransportClosed(`Actor ${peer.name} is gone: ${reason}`, peer)
    this.failure = failure
    for (const dialogue of [...this.dialogues.values()]) dialogue.onLost(failure)
    this.dialogues.clear()
    this.#onLost()
  }

  #onNote(note: Note): void {
    if ('request' in note) return void this.#requests.push(note.request)
    this.peer = Object.freeze(note.hello)
    this.host.log.write('transport', `linked to ${titleOf(this.peer)}`)
    this.host.onHello(this)
  }
}

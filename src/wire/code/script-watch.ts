// Finds the user's scripts that V8 has compiled since the last look, cheaply enough for every job.
import type { Session } from 'node:inspector'
import { setTimeout } from 'node:timers'

import { Inspection, type Script } from './inspector.js'
import { fileOf } from './loaded.js'
import { isUserFile } from './ownership.js'

/** After this many listings in a row that were frequent and found nothing, the debugger stays on. */
const VAIN_LISTINGS = 5
/** Listings are frequent if they take more than this share of the time. */
const COSTLY_SHARE = 0.2
/** How long the debugger then stays on. */
const LISTENING_MS = 1000

/** One of the user's files, and the text that V8 was given for it, if it still has that. */
export type LoadedScript = readonly [file: string, text: string | undefined]

/** A session with V8's debugger on. Its list of scripts grows as more are compiled. */
interface Listing {
  readonly session: Session
  readonly inspection: Inspection
  readonly scripts: Script[]
}

/**
 * Listing the scripts takes milliseconds, so it is done only if something has been compiled. But
 * some jobs compile code at every call, as with `new Function`. For those the debugger is left on
 * to announce each script. That is the exception, since it slows promises and WebAssembly.
 */
export class ScriptWatch {
  private readonly seen = new Set<string>()
  private readonly prober: Inspection | undefined
  private lastScriptId = NaN
  private listening: (Listing & { readonly until: number }) | undefined = undefined
  private vainListings = 0
  private lastListing = -Infinity
  /** What was announced, but not yet asked for, when the debugger went off. */
  private unclaimed: LoadedScript[] = []

  constructor() {
    const session = connect()
    this.prober = session && new Inspection(session)
  }

  /** Nothing, where this runtime has no inspector or its permissions forbid one. */
  newScripts(): LoadedScript[] {
    if (!this.prober) return []
    if (this.listening && performance.now() > this.listening.until) this.stopListening()
    if (this.listening) return this.take(this.listening)
    const found = this.unclaimed.splice(0)
    return this.prober.nextScriptId() === ++this.lastScriptId ? found : [...found, ...this.list()]
  }

  private list(): LoadedScript[] {
    const began = performance.now()
    const session = connect()!
    const inspection = new Inspection(session)
    const listing = { session, inspection, scripts: inspection.scripts() }
    const found = this.take(listing)
    const ended = performance.now()
    const isVain = found.length === 0 && ended - began > (ended - this.lastListing) * COSTLY_SHARE
    this.vainListings = isVain ? this.vainListings + 1 : 0
    this.lastListing = ended
    if (this.vainListings < VAIN_LISTINGS) this.end(listing)
    else this.listen(listing)
    return found
  }

  private listen(listing: Listing): void {
    // Otherwise a `debugger` statement would stop the process.
    listing.session.post('Debugger.setSkipAllPauses', { skip: true })
    const listening = (this.listening = { ...listing, until: performance.now() + LISTENING_MS })
    setTimeout(() => {
      if (this.listening === listening) this.stopListening()
    }, LISTENING_MS).unref()
  }

  private stopListening(): void {
    this.unclaimed = this.take(this.listening!)
    this.end(this.listening!)
    this.listening = undefined
    // If the jobs still compile code, the next listing comes at once, and listening goes on.
    this.lastListing = performance.now()
  }

  private end({ session }: Listing): void {
    session.disconnect()
    this.lastScriptId = this.prober!.nextScriptId()
  }

  private take({ inspection, scripts }: Listing): LoadedScript[] {
    return scripts.splice(0).flatMap((script): LoadedScript[] => {
      const file = fileOf(script.url)
      if (file === undefined || !isUserFile(file) || this.seen.has(script.id)) return []
      this.seen.add(script.id)
      return [[file, textOf(script, inspection)]]
    })
  }
}

function textOf(script: Script, inspection: Inspection): string | undefined {
  try {
    return inspection.textOf(script)
  } catch {
    // It has been collected as garbage since it was announced.
    return undefined
  }
}

function connect(): Session | undefined {
  try {
    const session = new (require('node:inspector') as typeof import('node:inspector')).Session()
    session.connect()
    return session
  } catch {
    return undefined
  }
}

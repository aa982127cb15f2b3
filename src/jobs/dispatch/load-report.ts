// For a result that will be cached, a runner appends which of the user's files it has loaded.
import { hostname } from 'node:os'
import type { Payload } from '../../native/scheduler-client.js'
import { loadedVersions, type Versions } from '../../wire/code/loaded-versions.js'
import type { ByteWriter } from '../../wire/index.js'

export interface LoadReport {
  readonly host: string
  /** All of them, since a job may use a module that an earlier job loaded. */
  readonly files: readonly (readonly [file: string, hash: string])[]
}

let last: { readonly versions: Versions; readonly bytes: Buffer } | undefined

/** The report of this process as it is now, as JSON. */
export function currentReport(): Buffer {
  const versions = loadedVersions()
  if (last?.versions !== versions) {
    const report: LoadReport = { host: hostname(), files: [...versions] }
    last = { versions, bytes: Buffer.from(JSON.stringify(report)) }
  }
  return last.bytes
}

export function appendReport(writer: ByteWriter): void {
  const bytes = currentReport()
  writer.append(bytes)
  writer.u32(bytes.length)
}

/** Cuts the report off a result, and gives its JSON. */
export function takeReport(payload: Payload): string {
  const end = payload.end - 4
  payload.end = end - payload.bytes.readUInt32LE(end)
  return payload.bytes.toString('utf8', payload.end, end)
}

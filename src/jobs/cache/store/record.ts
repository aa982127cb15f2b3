// One stored result. docs/cache.md gives the layout, which later releases must go on reading.
import { crc32 } from 'node:zlib'
import { ByteWriter, decodeValue, encodeValue } from '../../../wire/index.js'

export const MARK = Buffer.from([0xf7, 0x47, 0x52, 0x43])
const HEADER_CHECK = 4
const BODY_CHECK = 8
const LABEL_LENGTH = 12
const VALUE_LENGTH = 16
const TIME = 20
const KEY = 28
export const HEADER_SIZE = 60

const BLANK_HEADER = Buffer.concat([MARK], HEADER_SIZE)

/** What `grain cache` shows of the function that gave a result. It is no part of the key. */
export interface Label {
  readonly name: string
  readonly file: string
  readonly revision: string
}

/** The code that a result rests on besides that in its key: hashes of files, by relative path. */
export type ExtraFiles = Readonly<Record<string, string>>

export function encodeLabel({ name, file, revision }: Label, extra?: ExtraFiles): Buffer {
  return Buffer.from(JSON.stringify(extra ? [name, file, revision, extra] : [name, file, revision]))
}

/** Undefined for a result with a key of the first scheme, which noted none. */
export function extraFilesIn(label: string): ExtraFiles | undefined {
  return (JSON.parse(label) as (ExtraFiles | undefined)[])[3]
}

export function decodeLabel(text: string): Label {
  const [name, file, revision] = JSON.parse(text) as [string, string, string]
  return { name, file, revision }
}

/** @throws SerializationError */
export function encodeRecord(
  key: Buffer,
  label: Buffer,
  value: unknown,
  time = Date.now(),
): Buffer {
  const writer = new ByteWriter()
  writer.append(BLANK_HEADER)
  writer.append(label)
  encodeValue(writer, value, 'result')
  return seal(writer.take(), key, label, time)
}

/** A new record with the value and the time of another. */
export function relabel(record: Buffer, key: Buffer, label: Buffer): Buffer {
  const value = record.subarray(valueStart(record))
  return seal(Buffer.concat([BLANK_HEADER, label, value]), key, label, timeIn(record))
}

function seal(record: Buffer, key: Buffer, label: Buffer, time: number): Buffer {
  record.writeUInt32LE(label.length, LABEL_LENGTH)
  record.writeUInt32LE(record.length - HEADER_SIZE - label.length, VALUE_LENGTH)
  record.writeDoubleLE(time, TIME)
  record.set(key, KEY)
  record.writeUInt32LE(crc32(record.subarray(HEADER_SIZE)), BODY_CHECK)
  record.writeUInt32LE(crc32(record.subarray(BODY_CHECK, HEADER_SIZE)), HEADER_CHECK)
  return record
}

/** The size of the whole record, or undefined if this is not a sound header. */
export function sizeIn(header: Buffer): number | undefined {
  const isSound =
    header.length >= HEADER_SIZE &&
    header.readUInt32LE(0) === MARK.readUInt32LE(0) &&
    header.readUInt32LE(HEADER_CHECK) === crc32(header.subarray(BODY_CHECK, HEADER_SIZE))
  return isSound ? valueStart(header) + header.readUInt32LE(VALUE_LENGTH) : undefined
}

export function hasSoundBody(record: Buffer): boolean {
  return record.readUInt32LE(BODY_CHECK) === crc32(record.subarray(HEADER_SIZE))
}

export function keyIn(header: Buffer): Buffer {
  return header.subarray(KEY, HEADER_SIZE)
}

export function timeIn(header: Buffer): number {
  return header.readDoubleLE(TIME)
}

export function labelIn(record: Buffer): string {
  return record.toString('utf8', HEADER_SIZE, valueStart(record))
}

/** @throws SerializationError */
export function valueIn(record: Buffer): unknown {
  return decodeValue(record, valueStart(record))
}

export function valueStart(header: Buffer): number {
  return HEADER_SIZE + header.readUInt32LE(LABEL_LENGTH)
}

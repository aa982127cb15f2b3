export type { AsyncFile } from './file.js'
export {
  type FileBody,
  type FileMode,
  type FileOf,
  openFile,
  type OpenOptions,
  wrapFile,
  type WrapOptions,
} from './open.js'
export { Path } from './path.js'
export type { PathLike } from './pure-path.js'
export type { Encoding, TextOptions } from './text.js'

import { constants, type Stats } from 'node:fs'
import * as fs from 'node:fs/promises'
import { homedir } from 'node:os'
import {
  checkpoint,
  explainUnboundCalls,
  showValue,
  warnOfStrayOptions,
  warnOfUnknownOptions,
} from '../tasks/index.js'
import { glob } from './glob.js'
import { openWith, type FileBody, type FileMode, type FileOf, type OpenOptions } from './open.js'
import { hasCode, operation, unlessMissing } from './operation.js'
import { derivePath, pathText, PurePath, type PathLike } from './pure-path.js'
import { homeOf, resolveLeniently } from './resolve.js'
import { TEXT_OPTIONS, TextCodec, type Encoding, type TextOptions } from './text.js'

/** The class on which a static method was called, or `Path` if the method was passed on its own. */
function classOf(receiver: unknown): typeof Path {
  return typeof receiver === 'function' ? (receiver as typeof Path) : Path
}

/**
 * A file system path, after Python's `pathlib.Path`.
 *
 * Each async method is a checkpoint: one that throws `Cancelled` has done nothing, and one that has
 * begun runs to its end. Errors are Node's own, with their `code`.
 */
export class Path extends PurePath {
  static {
    explainUnboundCalls(this, 'path')
  }

  /** The working folder. */
  static cwd(): Path {
    return new (classOf(this))(process.cwd())
  }

  /** The user's home folder. */
  static home(): Path {
    return new (classOf(this))(homedir())
  }

  /** Node's `Stats` of the file that the path leads to. */
  stat(): Promise<Stats> {
    return operation(() => fs.stat(String(this)))
  }

  /** As `stat`, but of a link itself. */
  lstat(): Promise<Stats> {
    return operation(() => fs.lstat(String(this)))
  }

  /** Whether the path leads anywhere. A broken link does not. Lack of permission throws. */
  async exists(): Promise<boolean> {
    return (await unlessMissing(this.stat())) !== undefined
  }

  /** Whether the path leads to a folder. */
  isDir(): Promise<boolean> {
    return this.#is('isDirectory')
  }

  /** Whether the path leads to a regular file. */
  isFile(): Promise<boolean> {
    return this.#is('isFile')
  }

  /** Whether the path leads to a Unix socket. */
  isSocket(): Promise<boolean> {
    return this.#is('isSocket')
  }

  /** Whether the path leads to a named pipe. */
  isFifo(): Promise<boolean> {
    return this.#is('isFIFO')
  }

  /** Whether the path leads to a block device. */
  isBlockDevice(): Promise<boolean> {
    return this.#is('isBlockDevice')
  }

  /** Whether the path leads to a character device. */
  isCharDevice(): Promise<boolean> {
    return this.#is('isCharacterDevice')
  }

  /** Whether the path is a symbolic link, broken or not. */
  async isSymlink(): Promise<boolean> {
    return (await unlessMissing(this.lstat()))?.isSymbolicLink() ?? false
  }

  /** Whether the path is the root, or a folder on another device than its parent. */
  async isMount(): Promise<boolean> {
    const own = await unlessMissing(this.lstat())
    if (!own?.isDirectory()) return false
    const above = await this.join('..').stat()
    return own.dev !== above.dev || own.ino === above.ino
  }

  /** Whether both paths lead to one file. */
  sameFile(other: PathLike): Promise<boolean> {
    return operation(async () => {
      // Parallel file systems have inode numbers that a double would round.
      const mine = await fs.stat(String(this), { bigint: true })
      const theirs = await fs.stat(pathText(other), { bigint: true })
      return mine.dev === theirs.dev && mine.ino === theirs.ino
    })
  }

  /** The folder's entries, sorted by name. */
  async iterdir(): Promise<this[]> {
    const names = await operation(() => fs.readdir(String(this)))
    return names.sort().map((name) => this.join(name))
  }

  /**
   * The paths below this one that fit the pattern, hidden ones too. A part that is `**` stands for
   * any number of folders, and follows no links. A trailing `/` asks for folders only.
   */
  glob(pattern: string): Promise<this[]> {
    warnOfStrayOptions(arguments[1], 'Path.glob')
    return glob(this, pattern, false)
  }

  /** As `glob`, at any depth. */
  rglob(pattern: string): Promise<this[]> {
    warnOfStrayOptions(arguments[1], 'Path.rglob')
    return glob(this, pattern, true)
  }

  /** Makes a folder. `parents` also makes those above it, and `existOk` accepts one that exists. */
  mkdir(options: { mode?: number; parents?: boolean; existOk?: boolean } = {}): Promise<void> {
    const { mode = 0o777, parents = false, existOk = false } = options
    warnOfUnknownOptions(options, { mode: true, parents: true, existOk: true }, 'Path.mkdir')
    return operation(async () => {
      if (parents) await fs.mkdir(String(this.parent), { recursive: true })
      try {
        await fs.mkdir(String(this), mode)
      } catch (error) {
        if (!existOk || !(await unlessMissing(fs.stat(String(this))))?.isDirectory()) throw error
      }
    })
  }

  /** Makes an empty file, or else sets the file's times to now, unless `existOk` is false. */
  touch(options: { mode?: number; existOk?: boolean } = {}): Promise<void> {
    const { mode = 0o666, existOk = true } = options
    warnOfUnknownOptions(options, { mode: true, existOk: true }, 'Path.touch')
    return operation(async () => {
      if (existOk) {
        const now = new Date()
        try {
          return await fs.utimes(String(this), now, now)
        } catch (error) {
          if (!hasCode(error, 'ENOENT')) throw error
        }
      }
      const flags = constants.O_CREAT | constants.O_WRONLY | (existOk ? 0 : constants.O_EXCL)
      await (await fs.open(String(this), flags, mode)).close()
    })
  }

  /** Sets the permissions. */
  chmod(mode: number): Promise<void> {
    return operation(() => fs.chmod(String(this), mode))
  }

  /** Moves the file, over any that is at `target`, and resolves to its new path. */
  async rename(target: PathLike): Promise<this> {
    await operation(() => fs.rename(String(this), pathText(target)))
    return derivePath(this, target)
  }

  /** The same as `rename`, under the name that says that the target is meant to go. */
  replace(target: PathLike): Promise<this> {
    return this.rename(target)
  }

  /** Removes a file or a link. */
  unlink(options: { missingOk?: boolean } = {}): Promise<void> {
    const { missingOk = false } = options
    warnOfUnknownOptions(options, { missingOk: true }, 'Path.unlink')
    return operation(async () => {
      try {
        await fs.unlink(String(this))
      } catch (error) {
        if (!missingOk || !hasCode(error, 'ENOENT')) throw error
      }
    })
  }

  /** Removes an empty folder. */
  rmdir(): Promise<void> {
    warnOfStrayOptions(arguments[0], 'Path.rmdir')
    return operation(() => fs.rmdir(String(this)))
  }

  /** Makes this path a symbolic link to `target`. */
  symlinkTo(target: PathLike): Promise<void> {
    return operation(() => fs.symlink(pathText(target), String(this)))
  }

  /** Makes this path another name of the file `target`. */
  hardlinkTo(target: PathLike): Promise<void> {
    return operation(() => fs.link(pathText(target), String(this)))
  }

  /** The path that this link holds. */
  async readlink(): Promise<this> {
    return derivePath(this, await operation(() => fs.readlink(String(this))))
  }

  /** This path from the working folder, with its links and `..` as they are. */
  async absolute(): Promise<this> {
    await checkpoint()
    return this.isAbsolute() ? this : derivePath(this, process.cwd(), this)
  }

  /** The absolute path with no link or `..` in it. With `strict`, all of it must exist. */
  async resolve(options: { strict?: boolean } = {}): Promise<this> {
    const { strict = false } = options
    warnOfUnknownOptions(options, { strict: true }, 'Path.resolve')
    const path = String(await this.absolute())
    return derivePath(
      this,
      await operation(() => (strict ? fs.realpath(path) : resolveLeniently(path))),
    )
  }

  /** This path with a leading `~` or `~user` replaced by that home folder. */
  async expandUser(): Promise<this> {
    await checkpoint()
    const [first, ...rest] = this.parts
    return first?.startsWith('~') ? derivePath(this, await homeOf(first.slice(1)), ...rest) : this
  }

  /** The file's bytes. */
  readBytes(): Promise<Buffer> {
    return operation(() => fs.readFile(String(this)))
  }

  /** The file's text, without a byte-order mark and with `\n` for each line ending. */
  async readText(options: TextOptions | Encoding = {}): Promise<string> {
    if (typeof options !== 'string') warnOfUnknownOptions(options, TEXT_OPTIONS, 'Path.readText')
    const codec = new TextCodec(options, String(this))
    const bytes = await this.readBytes()
    return codec.decode(bytes.subarray(codec.readMark(bytes)))
  }

  /** Replaces the file's content, and resolves to the number of bytes. */
  async writeBytes(data: Uint8Array): Promise<number> {
    if (!(data instanceof Uint8Array)) {
      throw new TypeError(`writeBytes needs a Buffer or Uint8Array, but got ${showValue(data)}.`)
    }
    warnOfStrayOptions(arguments[1], 'Path.writeBytes')
    // The write comes later, by when the caller may have reused its buffer.
    const bytes = Buffer.from(data)
    await operation(() => fs.writeFile(String(this), bytes))
    return bytes.length
  }

  /** Replaces the file's content, and resolves to the number of bytes. */
  async writeText(
    text: string,
    options: Pick<TextOptions, 'encoding'> | Encoding = {},
  ): Promise<number> {
    if (typeof options !== 'string')
      warnOfUnknownOptions(options, { encoding: true }, 'Path.writeText')
    return this.writeBytes(new TextCodec(options, String(this)).encode(text))
  }

  /** `openFile` on this path. */
  open<T>(body: FileBody<'r', T>): Promise<T>
  open<T, Mode extends FileMode = 'r'>(
    how: Mode | OpenOptions<Mode>,
    body: FileBody<Mode, T>,
  ): Promise<T>
  open<Mode extends FileMode = 'r'>(how?: Mode | OpenOptions<Mode>): Promise<FileOf<Mode>>
  open(...rest: unknown[]): Promise<unknown> {
    return openWith(this, rest, 'Path.open')
  }

  async #is(test: keyof Stats & `is${string}`): Promise<boolean> {
    return (await unlessMissing(this.stat()))?.[test]() ?? false
  }
}

// A program on a real pseudo-terminal, and a user who types at it.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import test from 'ava'
import { project, start, until } from '../programs.mjs'

/** The options of `script` are util-linux's. */
export const onLinux = process.platform === 'linux' ? test.serial : test.skip
export const TSX = ['--import', import.meta.resolve('tsx')]
export const CTRL_C = '\x03'
export const CTRL_D = '\x04'

/** One line, so that a test's own lines begin at 2. */
export const IMPORTS =
  "import { existsSync } from 'node:fs'; import * as fs from 'node:fs'; " +
  "import { Cores, delayed, moveOnAfter, run, sleep, sleepForever, withCancelScope } from 'grain-scheduler'; " +
  "import { breakpoint, currentActor, openActorNursery, openRootActor, remote } from 'grain-scheduler/actors'; " +
  'const modules = [process.argv[1]], told = async (file) => { while (!existsSync(file)) await sleep(10) }; ' +
  'const tree = (body) => openRootActor({ debug: true }, () => openActorNursery(body));'

const PROMPT = /^\((?:actor|job|process) [^\n]*?\) /m
// The shell outlives a Ctrl-C, and compares the terminal's settings.
const SESSION =
  'trap : INT; before=$(stty -g); "$NODE" $FLAGS "$MAIN"; code=$?; ' +
  '[ "$(stty -g)" = "$before" ] && state=sane || state=broken; echo "[exit $code, $state]"'

export function onTerminal(t, source, { main = 'main.mjs', flags = [], files, env } = {}) {
  const folder = project(t, { ...(source && { [main]: IMPORTS + source }), ...files })
  const TMPDIR = join(folder, 'tmp')
  mkdirSync(TMPDIR)
  const settings = { NODE: process.execPath, FLAGS: flags.join(' '), MAIN: main, TMPDIR }
  const script = start(t, 'script', ['-qec', SESSION, '/dev/null'], {
    cwd: folder,
    env: { TERM: 'xterm', SHELL: '/bin/sh', ...settings, ...env },
  })
  const screen = () => stripVTControlCharacters(script.output.stdout).replaceAll('\r', '')
  let read = 0

  /** Waits for `pattern` in what has not been read yet, and gives the text up to its end. */
  async function upTo(pattern) {
    const match = await until(() => {
      const found = pattern.exec(screen().slice(read))
      if (found || !/\[exit .*\]/.test(screen())) return found
      throw new Error(`It ended without showing ${pattern}:\n${screen()}`)
    }).catch((error) => Promise.reject(new Error(`${error.message}\n${screen()}`)))
    return screen().slice(read, (read += match.index + match[0].length))
  }
  const press = (keys) => void script.child.stdin.write(keys)
  const prompt = () => upTo(PROMPT)
  return {
    folder,
    screen,
    upTo,
    press,
    /** Ends the program's wait in `told(file)`. */
    tell: (file) => writeFileSync(join(folder, file), ''),
    prompt,
    /** Types a line, and gives what is printed between it and the next prompt. */
    async type(line) {
      press(`${line}\r`)
      await upTo(/\n/)
      return (await prompt()).replace(PROMPT, '').trimEnd()
    },
    /** Waits until so many threads hold the terminal or wait for it. */
    paused: (count) =>
      until(() => {
        const own = readdirSync(TMPDIR).find((name) => name.startsWith('grain-debug-'))
        return readdirSync(join(TMPDIR, own, 'paused')).length === count
      }),
    /** Gives what was not read yet, having checked how the program left things. */
    async ends(code = 0) {
      const rest = await upTo(/\[exit .*\]/)
      t.true(rest.endsWith(`[exit ${code}, sane]`), screen())
      t.deepEqual(
        readdirSync(TMPDIR).filter((name) => name.startsWith('grain-debug-')),
        [],
      )
      await script.ended
      return rest
    },
  }
}

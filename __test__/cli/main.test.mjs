import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { grain, project, ROOT } from '../programs.mjs'

test('every command has help, and the manual names each of its options', async (t) => {
  const manual = readFileSync(join(ROOT, 'docs/cli.md'), 'utf8')
  const { code, stdout } = await grain(t, ['--help']).ended
  t.is(code, 0)
  const listed = stdout.split('Commands:')[1].matchAll(/^ {2}(?!help)(\w+)/gm)
  const commands = Array.from(listed, ([, name]) => name)
  for (const name of ['init', 'up', 'start', 'ls', 'quit', 'scale', 'worker', 'scheduler'])
    t.true(commands.includes(name), name)
  for (const name of commands) {
    const help = await grain(t, [name, '--help']).ended
    t.is(help.code, 0)
    t.regex(help.stdout, new RegExp(`^Usage: grain ${name} .*\n\n\\w+`))
    const section = manual.split(/^## /m).find((text) => text.startsWith(`\`grain ${name}`))
    const options = help.stdout.split('Global Options')[0].matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)
    t.truthy(section, name)
    for (const [, option] of options)
      t.true(option === '--help' || section?.includes(option), `${name} ${option}`)
  }
})

test("--version prints the package's version", async (t) => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  t.like(await grain(t, ['--version']).ended, { code: 0, stdout: `${version}\n` })
})

test('a wrong call exits with 2 and says what is wrong', async (t) => {
  const site = new Site(t)
  for (const [args, message] of [
    [[], /Usage: grain/],
    [['lss'], /unknown command 'lss'\n\(Did you mean ls\?\)/],
    [['up', '-n', 'two'], /must be a whole number/],
    [['up', '2'], /Did you mean -n 2\?/],
    [['quit'], /missing required argument 'pattern'/],
    [['scale', '3', '--max', '2'], /--max 2 is below/],
    [['start', '--local', '--hold'], /'--hold' has no use/],
    [['worker', '--res', '{"Node": {"cores": 2}}'], /Node takes an object with N and M/],
    [['worker', '--res', '{Node}'], /JSON/],
    [['worker', '--context', 'absent.mjs'], /Cannot find the module absent.mjs/],
    [['scheduler', '--idle-quit', 'soon'], /--idle-quit/],
  ]) {
    const { code, stdout, stderr } = await site.grain(args).ended
    t.deepEqual([code, stdout], [2, ''], args.join(' '))
    t.regex(stderr, message)
  }
})

test('a failure exits with 1 and says what to do, without a stack', async (t) => {
  const site = new Site(t, '', { files: { 'bad.toml': 'script.cores = "many"' } })
  const empty = { cwd: project(t) }
  for (const [args, message, options] of [
    [['up'], /no grain.toml here. Run `grain init`/, empty],
    [['up', '-c', 'absent.toml'], /absent.toml does not exist/],
    [['up'], /bad.toml: script.cores must be/, { env: { GRAIN_CONFIG: 'bad.toml' } }],
    [['up', '--kind', 'gpu'], /no kind of worker called "gpu". Its kinds are: default/],
    [['start'], /head.cmd is not set/],
    [['ls'], /No scheduler answers.*meeting\/edge.*`grain scheduler`/],
    [['worker', '--url', 'nowhere'], /nowhere/],
  ]) {
    const { code, stderr } = await site.grain(args, options).ended
    t.is(code, 1, args.join(' '))
    t.regex(stderr, message)
    t.notRegex(stderr, /^\s+at /m)
  }
})

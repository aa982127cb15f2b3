import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { Site } from '../cluster/site.mjs'
import { writeCommand } from '../cluster/stand-ins.mjs'
import { grain, project } from '../programs.mjs'

/** A site whose sbatch notes its arguments, but for the script. */
function slurmSite(t, settings = '') {
  const site = new Site(t, `system = "slurm"\n${settings}`)
  const body = `echo "$*" | sed 's| [^ ]*$||' >>events; echo "9000000$(wc -l <events | tr -d ' ')"`
  writeCommand(site.folder, 'sbatch', body)
  site.env = { PATH: `${site.folder}:${process.env.PATH}` }
  return site
}

test('init writes a file for the batch system on the PATH, and never overwrites one', async (t) => {
  const cwd = project(t)
  writeCommand(cwd, 'qsub', '')
  const run = (...args) => grain(t, args, { cwd, env: { PATH: cwd } }).ended
  t.regex((await run('init')).stdout, /Wrote grain.toml for pbs/)
  const { stdout, stderr } = await run('up', '--dry')
  t.regex(stdout, /^#PBS -l nodes=1:ppn=4/m)
  t.is(stderr, '')
  t.false(existsSync(join(cwd, 'logs')))
  t.like(await run('init', '--system', 'slurm'), { code: 1 })
  t.regex(readFileSync(join(cwd, 'grain.toml'), 'utf8'), /^system = "pbs"/m)
  await run('init', '--system', 'local', '-c', 'other.toml')
  t.regex(readFileSync(join(cwd, 'other.toml'), 'utf8'), /^system = ""/m)
})

test('up submits each worker under its own name, and passes unknown options on', async (t) => {
  const site = slurmSite(t)
  const printed = await site.output('up', '-A', 'my-project', '-V', '-n', '2', '--', '-c', '4')
  const [first, second] = printed.matchAll(/^Submitted (\S+) as job (\d+); its log is .*\1.log$/gm)
  t.deepEqual([first[2], second[2]], ['90000001', '90000002'])
  t.not(first[1], second[1])
  t.deepEqual(site.events, Array(2).fill('--parsable -A my-project -V -c 4'))
})

test('up --kind asks for that kind, and warns of a context module that is missing', async (t) => {
  const site = slurmSite(t, 'kind.gpu = { script.gpus = 2, contextmod = "absent.mjs" }')
  const { stdout, stderr } = await site.grain(['up', '--kind', 'gpu', '--dry']).ended
  t.regex(stdout, /^#SBATCH --gres=gpu:2$/m)
  t.regex(stderr, /absent.mjs does not exist here/)
  t.deepEqual(site.events, [])
})

test("start submits the head's script, and with --dry only prints it", async (t) => {
  const site = slurmSite(t, 'head.cmd = "node main.mjs"')
  t.regex(await site.output('start', '--dry'), /^#SBATCH -J grain_head$[^]*^node main.mjs$/m)
  t.regex(await site.output('start', '--hold'), /^Submitted grain_head as job 90000001/)
  t.deepEqual(site.events, ['--parsable --hold'])
})

test('start --local runs the head here between set-up and clean-up, and fails with it', async (t) => {
  const script = 'script.setup_cleanup = "echo before\\ndefer echo after"'
  const site = slurmSite(t, `${script}\nhead.cmd = "echo during; exit 7"`)
  t.like(await site.grain(['start', '--local']).ended, {
    code: 1,
    stdout: 'before\nduring\nafter\n',
    stderr: 'grain: head.cmd ended with exit status 7.\n',
  })
})

test('SIGTERM to start --local stops the mission in order, and then cleans up', async (t) => {
  const site = new Site(t)
  const main = site.script(`await run(() => held('head'), { config: false })`)
  site.configure(`
    script.setup_cleanup = "defer echo cleaned >>events"
    head.cmd = "'${process.execPath}' ${main}"`)
  const start = site.grain(['start', '--local'])
  t.teardown(() => site.write('go'))
  await site.saw('began head')
  start.child.kill('SIGTERM')
  t.is((await start.ended).code, 1)
  t.deepEqual(site.events, ['began head', 'ended head', 'cleaned'])
})

test("up says that Torque leaves no time for defer lines, until the site's grace is given", async (t) => {
  const settings = 'system = "torque"\nscript.setup_cleanup = "defer true"\n'
  const site = new Site(t, settings)
  t.regex((await site.grain(['up', '--dry']).ended).stderr, /`defer` lines cannot run/)
  site.configure(`${settings}script.grace = "20s"`)
  t.like(await site.grain(['up', '--dry']).ended, { code: 0, stderr: '' })
})

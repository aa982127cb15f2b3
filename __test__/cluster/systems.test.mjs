import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import test from 'ava'
import { withCancelScope } from 'grain-scheduler'
import { BatchError, batchSystem, logTail, workerScript } from '../../dist/cluster/index.js'
import { parseSubmitAnswer } from '../../dist/cluster/systems/answer.js'
import { findLog } from '../../dist/cluster/systems/log.js'
import {
  argumentsIn,
  configOf,
  eventsIn,
  eventually,
  temporaryFolder,
  writeCommand,
} from './stand-ins.mjs'

const NOTE = 'printf "%s\\0" "$@" >args; echo called >>events'
const jobsOf = (...ids) => ids.map((id) => ({ id, name: id }))

/** A batch system whose commands are the given shell lines. */
function fake(t, text, commands, env = {}) {
  const folder = temporaryFolder(t)
  for (const [name, body] of Object.entries(commands))
    writeCommand(folder, name, `PATH=/usr/bin:/bin\n${NOTE}\n${body}`)
  const { worker } = configOf(text, folder)
  const system = batchSystem(worker, { PATH: folder, ...env })
  const submit = (options) => system.submit(workerScript(worker, { command: ['grain'] }), options)
  return { folder, system, submit }
}

test('an id is read from each form of answer, and from nothing else', (t) => {
  for (const [answer, job] of [
    ['64\n', { id: '64' }],
    ['64;west\n', { id: '64', cluster: 'west' }],
    ['-----\nWelcome, 3 jobs queued\n2031\n--> Checking quota...OK\n64\n', { id: '64' }],
    ['Submitted batch job 64 on cluster west\r\n500\n', { id: '64', cluster: 'west' }],
    ['64.pbs-01.example.org\nBye\n', { id: '64.pbs-01.example.org' }],
    ['Job <64> is submitted to queue <normal>.', { id: '64' }],
    ['Your job 64 ("w") has been submitted', { id: '64' }],
    ['Balance: 500\n1.5\n', undefined],
    ['', undefined],
  ]) {
    t.deepEqual(parseSubmitAnswer(answer), job, answer)
  }
})

test('submitting makes the log folder, passes options on and leaves no script behind', async (t) => {
  const { folder, submit } = fake(t, 'system = "slurm"\nworker.log_file = "a/b/%5j.log"', {
    sbatch: 'echo "7;west"',
  })
  t.like(await submit(['--comment', 'a b']), {
    id: '7',
    cluster: 'west',
    logFile: `${folder}/a/b/00007.log`,
  })
  const args = argumentsIn(folder)
  t.deepEqual(args.slice(0, -1), ['--parsable', '--comment', 'a b'])
  t.deepEqual([existsSync(`${folder}/a/b`), existsSync(args.at(-1))], [true, false])
})

test('a refusal, an unreadable answer and a missing command are errors that say so', async (t) => {
  for (const [commands, message] of [
    [
      { sbatch: 'echo "no such partition" >&2; exit 1' },
      /status 1:\nno such partition\n.*script.skip/,
    ],
    [{ sbatch: 'echo Thanks' }, /no job id:\nThanks\nLook for w\d+/],
    [{}, /Cannot run 'sbatch'[^]*`system`/],
  ]) {
    await t.throwsAsync(fake(t, 'system = "slurm"', commands).submit(), {
      instanceOf: BatchError,
      message,
    })
  }
  await t.throwsAsync(fake(t, '', {}).submit(['-p', 'x']), { message: /No batch system/ })
})

test('a cancel during a submission does not lose the id', async (t) => {
  const { folder, submit } = fake(t, 'system = "slurm"', {
    sbatch: 'until [ -e go ]; do sleep 0.05; done; echo 9',
  })
  const { value } = await withCancelScope(async (scope) => {
    const submitted = submit()
    await eventually(() => eventsIn(folder).length)
    scope.cancel()
    writeFileSync(`${folder}/go`, '')
    return submitted
  })
  t.is(value.id, '9')
})

test('a head inside an allocation passes on the site and the user, but not its own grant', async (t) => {
  const kept = { SLURM_CONF: '/c', SBATCH_ACCOUNT: 'lab', MINE: '1' }
  const own = {
    SLURM_JOB_ID: '1',
    SLURM_MEM_PER_CPU: '1',
    SLURM_CPU_BIND: 'x',
    SBATCH_MEM_BIND: 'x',
    CUDA_VISIBLE_DEVICES: '0',
    GRAIN_JOB_START: '1',
  }
  process.env.SLURM_MEM_PER_NODE = '1'
  const { folder, submit } = fake(
    t,
    'system = "slurm"',
    { sbatch: 'env >env; echo 1' },
    { ...kept, ...own },
  )
  delete process.env.SLURM_MEM_PER_NODE
  await submit()
  const names = readFileSync(`${folder}/env`, 'utf8').match(
    /^(S[LB]|MINE|CUDA|GRAIN(?!_JOB_SUBMITTED))\w*/gm,
  )
  t.deepEqual(names.sort(), Object.keys(kept).sort())
})

test('one squeue call covers 200 jobs, and a job that it omits has ended', async (t) => {
  const { folder, system } = fake(t, 'system = "slurm"', {
    squeue: `printf '%s\\n' '1|RUNNING|None' '0|PENDING|Resources' '2|TIMEOUT|TimeLimit'`,
  })
  const statuses = await system.status(jobsOf(...Array.from({ length: 200 }, (_, i) => String(i))))
  t.deepEqual(statuses.slice(0, 4), [
    { state: 'pending', detail: 'Resources' },
    { state: 'running' },
    { state: 'ended', detail: 'TIMEOUT, TimeLimit' },
    { state: 'ended' },
  ])
  t.deepEqual(eventsIn(folder), ['called'])
})

test('a job on another cluster is cancelled there', async (t) => {
  const { folder, system } = fake(t, 'system = "slurm"', { scancel: '' })
  await system.cancel([{ id: '5', cluster: 'west' }])
  t.deepEqual(argumentsIn(folder), ['-M', 'west', '5'])
})

test('a failed query is an error, and never news that the jobs have ended', async (t) => {
  const down = 'echo "cannot connect to server" >&2; exit 1'
  for (const name of ['slurm', 'pbs']) {
    const { system } = fake(t, `system = "${name}"`, { squeue: down, qstat: down })
    await t.throwsAsync(system.status(jobsOf('1')), { message: /cannot connect/ })
  }
})

test('PBS jobs are found under any spelling of their server, beside forgotten ones', async (t) => {
  const { system } = fake(t, 'system = "pbspro"', {
    qstat: `printf 'Job Id: 1.head.example.org\\n    job_state = R\\n\\nJob Id: 2.head\\n    job_state = Q\\n    comment = No room\\n\\nJob Id: 3.head\\n    job_state = C\\n    exit_status = 1\\n'
      echo 'qstat: Unknown Job Id 4.head' >&2
      echo 'qstat: 5.head Job has finished, use -x or -H to obtain historical job information' >&2
      exit 35`,
    qdel: `echo 'qdel: Unknown Job Id 4.head' >&2; exit 153`,
  })
  const jobs = jobsOf('1.head', '2.head', '3.head', '4.head', '5.head')
  t.deepEqual(await system.status(jobs), [
    { state: 'running' },
    { state: 'pending', detail: 'No room' },
    { state: 'ended', detail: 'exit status 1' },
    { state: 'ended' },
    { state: 'ended' },
  ])
  await system.cancel(jobs)
})

test('a custom system is driven through its own commands', async (t) => {
  const base = '[custom_system]\nsubmit_cmd = "put -q \'a b\' <"\ntemplate = "{{MAIN}}"\n'
  const { folder, system, submit } = fake(t, `${base}status_cmd = "list"\ncancel_cmd = "drop -f"`, {
    put: 'cat >script; echo "Job <8> is submitted"',
    list: 'echo "JOBID STAT"; echo "  8 RUN"',
    drop: '',
  })
  const job = await submit(['$(x)'])
  t.deepEqual(argumentsIn(folder), ['-q', 'a b', '$(x)'])
  t.regex(readFileSync(`${folder}/script`, 'utf8'), /^#!\/bin\/bash\n[^]*grain worker/)
  t.deepEqual(await system.status([job, ...jobsOf('9')]), [
    { state: 'pending' },
    { state: 'ended' },
  ])
  await system.cancel([job])
  t.deepEqual(argumentsIn(folder), ['-f', '8'])

  const blind = fake(t, base, {}).system
  t.deepEqual(await blind.status([job]), [{ state: 'unknown' }])
  await t.throwsAsync(blind.cancel([job]), { message: /cancel_cmd is not set/ })
})

test("a log's tail is its last lines, or the reason that there are none", async (t) => {
  const log = `${temporaryFolder(t)}/log`
  t.regex(await logTail(log), /cannot be read: ENOENT/)
  writeFileSync(log, `${'noise\n'.repeat(100_000)}a\nb\n`)
  t.is(await logTail(log, 2), 'a\nb')
})

test('a reason for pending that will not clear is told from one that will', async (t) => {
  const stuck = ['PartitionTimeLimit', 'QOSMaxWallDurationPerJobLimit', 'JobHeldAdmin']
  const passing = ['Priority', 'QOSMaxJobsPerUserLimit', 'AssocGrpCpuLimit', 'BeginTime']
  const reasons = [...stuck, ...passing]
  const { system } = fake(t, 'system = "slurm"', {
    squeue: reasons.map((reason, id) => `echo '${id}|PENDING|${reason}|'`).join('\n'),
  })
  const statuses = await system.status(jobsOf(...Object.keys(reasons)))
  t.deepEqual(
    statuses.filter((status) => status.stuck).map(({ detail }) => detail),
    stuck,
  )

  const pbs = fake(t, 'system = "pbspro"', {
    qstat: `printf 'Job Id: 1.a\\n    job_state = Q\\n    comment = Can Never Run: Insuffi\\n\\tcient ncpus\\n\\nJob Id: 2.a\\n    job_state = H\\n    depend = afterok:1.a\\n'`,
  })
  t.deepEqual(await pbs.system.status(jobsOf('1.a', '2.a')), [
    { state: 'pending', detail: 'Can Never Run: Insufficient ncpus', stuck: true },
    { state: 'pending', detail: 'held' },
  ])
})

test('PBS finds a job by its name', async (t) => {
  const { system } = fake(t, 'system = "pbs"', { qselect: '[ "$2" != w1 ] || echo 8.head' })
  const found = await system.find([{ name: 'w0' }, { name: 'w1', logFile: '/l' }])
  t.deepEqual(found, [{ id: '8.head', name: 'w1', logFile: '/l' }])
})

test('bad nodes are excluded along with those that the user excludes', (t) => {
  const { worker } = configOf('system = "slurm"\nscript.extra_args = ["-x old[1-2]"]')
  const script = workerScript(worker, { command: ['grain'] })
  t.deepEqual(batchSystem(worker).avoiding(script, ['a', 'b']), ['--exclude=old[1-2],a,b'])
})

test("a log is found by the option that outranks the script's, and by its node", async (t) => {
  const { folder, submit } = fake(t, 'system = "slurm"', { sbatch: 'echo 7' })
  const { logFile } = await submit(['--output=%N.%j.out'])
  t.is(logFile, `${folder}/%N.7.out`)
  writeFileSync(`${folder}/host-3.7.out`, '')
  t.is(await findLog(logFile, 'alias'), `${folder}/host-3.7.out`)
  writeFileSync(`${folder}/n4.7.out`, '')
  t.is(await findLog(logFile, 'n4'), `${folder}/n4.7.out`)
})

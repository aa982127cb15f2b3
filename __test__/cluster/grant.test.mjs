import { writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import test from 'ava'
import { askGrant } from '../../dist/cluster/ask-grant.js'
import { readDeadline, readGrant } from '../../dist/cluster/index.js'
import { temporaryFolder, writeCommand } from './stand-ins.mjs'

test('outside a batch job, nothing is known and nothing ends', async (t) => {
  t.like(readGrant({ NCPUS: '4' }), {
    batchId: undefined,
    cores: undefined,
    memory: undefined,
    gpus: undefined,
  })
  t.deepEqual(await readDeadline({}), { end: Infinity, leaveBy: Infinity })
})

test('cores and memory come from the variables of Slurm and of either PBS', (t) => {
  t.like(readGrant({ SLURM_JOB_ID: '7', SLURM_CPUS_ON_NODE: '4', SLURM_MEM_PER_NODE: '1536' }), {
    batchId: '7',
    cores: 4,
    memory: 1.5,
  })
  t.like(readGrant({ SLURM_JOB_CPUS_PER_NODE: '16(x2),8', SLURM_MEM_PER_CPU: '512' }), {
    cores: 16,
    memory: 8,
  })
  t.is(readGrant({ SLURM_JOB_GPUS: '0,1', SLURM_MEM_PER_GPU: '4096' }).memory, 8)
  t.like(readGrant({ PBS_JOBID: '7.head', PBS_NUM_PPN: '6' }), { batchId: '7.head', cores: 6 })
  t.is(readGrant({ PBS_JOBID: '7.head', NCPUS: '3' }).cores, 3)
})

test('a worker has exactly the GPUs that it was granted', (t) => {
  const file = `${temporaryFolder(t)}/gpus`
  writeFileSync(file, `elsewhere-gpu0\n${hostname()}-gpu2\n${hostname()}-gpu3\n`)
  for (const [env, gpus] of [
    [{ CUDA_VISIBLE_DEVICES: '3' }, ['3']],
    [{ CUDA_VISIBLE_DEVICES: '0', SLURM_JOB_GPUS: '3' }, ['0']],
    [{ CUDA_VISIBLE_DEVICES: 'GPU-8f2a-11, MIG-GPU-77/1/0' }, ['GPU-8f2a-11', 'MIG-GPU-77/1/0']],
    [{ CUDA_VISIBLE_DEVICES: '1,-1,2' }, ['1']],
    [{ CUDA_VISIBLE_DEVICES: 'NoDevFiles' }, []],
    [{ CUDA_VISIBLE_DEVICES: '' }, []],
    [{ ROCR_VISIBLE_DEVICES: '2,5' }, ['0', '1']],
    [{ SLURM_JOB_ID: '1' }, []],
    [{ PBS_GPUFILE: file }, ['2', '3']],
  ]) {
    t.deepEqual(readGrant(env).gpus, gpus, JSON.stringify(env))
  }
})

test("the deadline is the batch system's, less a margin that shrinks with the allocation", async (t) => {
  const PATH = temporaryFolder(t)
  const asked = { PATH, GRAIN_JOB_START: '1000', GRAIN_JOB_WALLTIME: '86400' }
  const seconds = async (env) => {
    const { end, leaveBy } = await readDeadline({ ...asked, ...env }, 1_100_000)
    return [end / 1000, leaveBy / 1000]
  }
  t.deepEqual(await seconds({}), [87400, 87220])
  t.deepEqual(
    await seconds({ SLURM_JOB_START_TIME: '1000', SLURM_JOB_END_TIME: '1120' }),
    [1120, 1090],
  )
  writeCommand(PATH, 'squeue', '[ "$SLURM_TIME_FORMAT" = %s ] && echo "4600|1:00:00"')
  t.deepEqual(await seconds({ SLURM_JOB_ID: '1' }), [4600, 4420])
  const job = 'Job Id: 1.a\n  Resource_List.walltime = 01:00:00'
  writeCommand(PATH, 'qstat', `echo '${job}\n  resources_used.walltime = 00:10:00'`)
  t.deepEqual(await seconds({ PBS_JOBID: '1.a' }), [4100, 3920])
  writeCommand(PATH, 'qstat', `echo '${job}\n  Walltime.Remaining = 900'`)
  t.deepEqual(await seconds({ PBS_JOBID: '1.a' }), [2000, 1820])
})

test("a node that cannot ask the batch system goes by its script's record, with a warning", async (t) => {
  const env = {
    PATH: temporaryFolder(t),
    SLURM_JOB_ID: '1',
    GRAIN_JOB_START: '1000',
    GRAIN_JOB_WALLTIME: '3600',
  }
  const { end, warning } = await readDeadline(env)
  t.is(end, 4_600_000)
  t.regex(warning, /Cannot run 'squeue'/)
})

test('PBS is asked for the memory that it granted', async (t) => {
  const PATH = temporaryFolder(t)
  for (const size of ['2gb', '2097152kb', '2147483648b']) {
    writeCommand(PATH, 'qstat', `echo 'Job Id: 1.a\n  Resource_List.mem = ${size}'`)
    t.is((await askGrant({ PATH, PBS_JOBID: '1.a' })).memory, 2, size)
  }
})

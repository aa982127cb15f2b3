import test from 'ava'
import { grantedOffer } from '../../dist/cluster/granted-offer.js'
import { offerOf, readGrant } from '../../dist/cluster/index.js'
import { statedResources } from '../../dist/cluster/offer.js'
import { fromOffer } from '../../dist/jobs/resources/convert.js'
import { parseResources } from '../../dist/jobs/resources/grain-form.js'
import { configOf } from './stand-ins.mjs'

const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7]
const REQUEST = 'system = "slurm"\nscript = { cores = 8, memory = 30, gpus = 2 }\n'
const JOB = { SLURM_JOB_ID: '7', SLURM_CPUS_ON_NODE: '8', SLURM_MEM_PER_NODE: '30720' }

function offered(form, env, { gpus = [], limits } = {}) {
  const lines = []
  const offer = grantedOffer(form && parseResources(form), readGrant(env), {
    visible: { cores: EIGHT, gpus },
    limits: { cores: Infinity, memory: Infinity, ...limits },
    log: (line) => lines.push(line),
  })
  const { cores, memory, gpus: ids } = fromOffer(offer)
  return { amounts: [cores, memory, ids], log: lines.join('\n') }
}

/** What the worker offers that a configuration's script starts. */
function byScript(text, env, options) {
  const { worker } = configOf(text)
  const stated = {
    GRAIN_WORKER_KIND: 'default',
    GRAIN_JOB_STATED: statedResources(worker).join(':'),
  }
  return offered(offerOf(worker), { ...stated, ...env }, options)
}

test('a request that was granted in full is offered without remark', (t) => {
  t.deepEqual(byScript(REQUEST, { ...JOB, CUDA_VISIBLE_DEVICES: '2,3' }), {
    amounts: [EIGHT, 28, [2, 3]],
    log: '',
  })
})

test('a request is cut to the grant, and each difference is logged', (t) => {
  const less = { SLURM_CPUS_ON_NODE: '2', SLURM_MEM_PER_NODE: '2048', CUDA_VISIBLE_DEVICES: '3' }
  const { amounts, log } = byScript(REQUEST, { ...JOB, ...less })
  t.deepEqual(amounts, [[0, 1], 1, [3]])
  t.regex(log, /8 cores, but was granted 2 cores/)
  t.regex(log, /28 GB of memory, but was granted 2 GB of memory, so the offer is 1 GB/)
  t.regex(log, /2 GPUs, but was granted 1 GPU \(3\)/)
})

test('GPUs that were requested and not granted are not offered, though they are on the node', (t) => {
  t.deepEqual(byScript(REQUEST, JOB, { gpus: [0, 1] }).amounts[2], [])
  t.deepEqual(offered({ Gpus: { N: 2 } }, { CUDA_VISIBLE_DEVICES: '' }).amounts[2], [])
  t.deepEqual(offered({ Gpus: { N: 4 } }, {}, { gpus: [0, 1] }).amounts[2], [0, 1])
})

test('what the user has stated beyond the request stands, with a line in the log', (t) => {
  const text = 'system = "slurm"\nscript.cores = 8\nworker.res = { Cores.N = 16, Gpus.N = 1 }'
  const { amounts, log } = byScript(text, JOB)
  t.deepEqual([amounts[0].length, amounts[2]], [16, [0]])
  t.regex(log, /16 cores, but was granted 8 cores; the offer stands/)
  t.regex(log, /finds no GPU.*1 GPU \(0\)/)
})

test('the tasks of one srun divide the cores, the memory and the GPUs of their node', (t) => {
  const step = {
    ...JOB,
    SLURM_STEP_TASKS_PER_NODE: '1(x2),4',
    SLURM_NODEID: '2',
    CUDA_VISIBLE_DEVICES: '4,5,6,7',
  }
  t.deepEqual(
    [0, 1, 2, 3].map((id) => offered(undefined, { ...step, SLURM_LOCALID: `${id}` }).amounts),
    [0, 1, 2, 3].map((id) => [[2 * id, 2 * id + 1], 7, [4 + id]]),
  )
  const bound = { SLURM_LOCALID: '3', SLURM_GPUS_ON_NODE: '4', CUDA_VISIBLE_DEVICES: '0' }
  t.deepEqual(offered(undefined, { ...step, ...bound }).amounts[2], [0])
})

test("a cgroup's limits bound the offer, with a request or without", (t) => {
  const limits = { cores: 2.5, memory: 0.5 }
  t.deepEqual(offered(undefined, {}, { limits }).amounts, [[0, 1], 0.5, []])
  t.deepEqual(byScript(REQUEST, JOB, { limits }).amounts, [[0, 1], 0.466, []])
  t.deepEqual(offered(undefined, {}, { limits: { cores: 0.2 } }).amounts[0], [0])
})

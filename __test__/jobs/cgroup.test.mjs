import test from 'ava'
import { cgroupLimits } from '../../dist/jobs/cgroup.js'
import { project } from '../programs.mjs'

const GB = 2 ** 30

function limitsOf(t, membership, files) {
  const folder = project(t, { membership, ...files })
  return cgroupLimits(`${folder}/membership`, folder)
}

test('in version 2 the tightest limit of any ancestor counts', (t) => {
  const limits = limitsOf(t, '0::/job/step/task\n', {
    'cpu.max': '400000 100000\n',
    'job/memory.max': `${2 * GB}\n`,
    'job/step/cpu.max': '75000 50000\n',
    'job/step/memory.high': `${3 * GB}\n`,
    'job/step/task/cpu.max': 'max 100000\n',
    'job/step/task/memory.max': 'max\n',
    'other/memory.max': '1\n',
  })
  t.deepEqual(limits, { cores: 1.5, memory: 2 })
})

test('in version 1 each controller has its own tree, which a container sees from its own group', (t) => {
  const limits = limitsOf(t, '5:memory:/slurm/job\n4:cpu,cpuacct:/docker/abc\n1:name=systemd:/\n', {
    'cpu,cpuacct/cpu.cfs_quota_us': '200000\n',
    'cpu,cpuacct/cpu.cfs_period_us': '100000\n',
    'memory/slurm/memory.limit_in_bytes': `${GB}\n`,
    'memory/slurm/job/memory.limit_in_bytes': '9223372036854771712\n',
  })
  t.deepEqual(limits, { cores: 2, memory: 1 })
})

test('without limits or without cgroups, nothing is limited', (t) => {
  const none = { cores: Infinity, memory: Infinity }
  t.deepEqual(limitsOf(t, '4:cpu:/\n', { 'cpu/cpu.cfs_quota_us': '-1\n' }), none)
  t.deepEqual(cgroupLimits(`${project(t)}/absent`), none)
})

// The tests that need root: a real Slurm, network namespaces and installed packages.
export default {
  files: ['__test__/system/**/*.test.mjs'],
  require: ['./__test__/no-batch-system/guard.mjs'],
  workerThreads: false,
  timeout: '10m',
}

export default {
  files: ['__test__/**/*.test.mjs', '!__test__/system'],
  require: ['./__test__/no-batch-system/guard.mjs'],
  // Tests send signals, change the environment and start processes.
  workerThreads: false,
  timeout: '3m',
}

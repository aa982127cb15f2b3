// The tests that need root: a real Slurm, network namespaces and installed packages.
export default { files: ['__test__/system/**/*.test.mjs'], workerThreads: false, timeout: '10m' }

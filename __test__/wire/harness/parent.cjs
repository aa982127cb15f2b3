// Stands in for `run`: its body gets `call(fn, ...args)`, which runs `fn` in one child process.
const { fork } = require('node:child_process')

const wire = require('../../../dist/wire/index.js')

exports.run = async function run(body, { useSnapshots = false } = {}) {
  const parked = wire.parkIfLoading()
  if (parked) return parked
  const launch = wire.describeLaunch()
  const { execPath, execArgv, cwd } = launch
  const env = { ...process.env, ...launch.env }
  const references = new wire.References()
  let child
  async function call(fn, ...args) {
    const reference = references.to(await wire.exportedDefinition(fn))
    if (!child) {
      child = fork(require.resolve('./child.cjs'), {
        execPath,
        execArgv,
        cwd,
        env,
        serialization: 'advanced',
      })
      child.send({ launch })
    }
    child.send({ reference, args, useSnapshots })
    for (;;) {
      const { fetch, error, value } = await new Promise((resolve) => child.once('message', resolve))
      if (!fetch) return error ?? value
      child.send({ snapshot: fetch, blob: wire.snapshotById(fetch).blob() })
    }
  }
  try {
    const result = await body((...args) =>
      call(...args).catch((error) => `${error.name}: ${error.message}`),
    )
    console.log(JSON.stringify(result))
  } finally {
    child?.disconnect()
  }
}

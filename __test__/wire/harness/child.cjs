// Stands in for a runner: loads the functions that it is sent, and calls them.
const wire = require('../../../dist/wire/index.js')

const snapshots = new Map()
const fetchSnapshot = (id) =>
  new Promise((resolve) => {
    snapshots.set(id, resolve)
    process.send({ fetch: id })
  })

process.on('message', async ({ launch, snapshot, blob, reference, args, useSnapshots }) => {
  if (launch) return wire.adoptLaunch(launch)
  if (snapshot) return snapshots.get(snapshot)(blob)
  try {
    const { fn } = await wire.loadFunction(reference, useSnapshots ? { fetchSnapshot } : {})
    process.send({ value: await fn(...args) })
  } catch (error) {
    process.send({ error: `${error.name}: ${error.message}` })
  }
})
process.on('disconnect', () => process.exit())

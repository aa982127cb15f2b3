// An actor that holds a core and a GPU for its life, while jobs use what is left.
//
//   npx tsx examples/actors/on-workers.mts
//
// This offers a local worker with made-up GPUs. With a grain.toml in place of the options of
// `run`, the same code runs on a cluster.
import { Cores, currentJob, delayed, Gpus, run } from 'grain-scheduler'
import { currentActor, remote, supervise } from 'grain-scheduler/actors'

const describe = remote(() => {
  const { name, worker, res } = currentActor()
  return `${name} is on worker ${worker} with ${res?.gpus.length} GPU`
})
const devices = remote(() => process.env.CUDA_VISIBLE_DEVICES)
const jobsGpu = delayed(() => currentJob().res.gpus.join()).with(Gpus(1))

const model = { name: 'model', modules: [import.meta.url], resources: Cores(1).and(Gpus(1)) }

await run(
  () =>
    supervise({ children: [model] }, async (supervisor) => {
      const portal = await supervisor.portal('model')
      console.log(await portal.run(describe))
      console.log(`it has GPU ${await portal.run(devices)}, so a job gets GPU ${await jobsGpu()}`)
    }),
  { local: Cores(2).and(Gpus(2)), config: false },
)

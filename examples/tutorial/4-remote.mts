// Two jobs on two remote workers. Start each worker in a terminal of its own, before or after this:
//   npx grain worker --url tcp://127.0.0.1:4242 --name a --res '{"Cores": {"N": 1}, "Token": {"token": "a"}}'
//   npx grain worker --url tcp://127.0.0.1:4242 --name b --res '{"Cores": {"N": 1}, "Token": {"token": "b"}}'
import { Cores, currentJob, delayed, run, runProcess, text, Token } from 'grain-scheduler'

const whereAmI = delayed(
  async () => {
    const { stdout } = await runProcess('hostname')
    return [currentJob().worker, stdout.trim()]
  },
  { nout: 2 },
)

const report = await run(
  () => {
    const [first, firstHost] = whereAmI.with(Cores(1), Token('a'))()
    const [second, secondHost] = whereAmI.with(Cores(1), Token('b'))()
    return text`${first} runs on ${firstHost}, and ${second} on ${secondHost}`
  },
  { listen: process.argv[2] ?? 'tcp://127.0.0.1:4242' },
)
console.log(report)

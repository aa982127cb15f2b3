import test from 'ava'
import { start } from '../programs.mjs'

test("a test cannot reach the machine's own batch commands by their names", async (t) => {
  const { stdout } = await start(t, 'sh', ['-c', 'command -v squeue; command -v qsub']).ended
  t.regex(stdout, /^.*\/no-batch-system\/squeue\n.*\/no-batch-system\/qsub\n$/)
})

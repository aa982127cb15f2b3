// Missions that keep a record, and the commands that read it.
import { join } from 'node:path'
import { grain, program } from '../../programs.mjs'

const FUNCTIONS = new URL('functions.mjs', import.meta.url).href

/** Starts a program whose main function has this body. It keeps its record in `record`. */
export function recorded(t, body, { options = '', ...rest } = {}) {
  const source = `
    import { Capacity, command, Cores, each, eachSettled, Memory, run } from 'grain-scheduler'
    import { chatty, dying, echoing, flaky, gated, quiet } from '${FUNCTIONS}'
    const local = Cores([0]).and(Memory(1)).and(Capacity(4))
    await run(async () => { ${body} }, { record: 'record', local, ${options} })`
  const started = program(t, source, rest)
  return { ...started, record: join(started.folder, 'record') }
}

export async function listJobs(t, record, ...flags) {
  const { code, stdout, stderr } = await grain(t, ['jobs', record, '--json', ...flags]).ended
  if (code !== 0) throw new Error(stderr)
  return stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))
}

export const logs = (t, record, id) => grain(t, ['logs', record, id]).ended

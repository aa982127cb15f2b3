import { Site } from './site.mjs'
import { writeCommand } from './stand-ins.mjs'

/**
 * A site whose Slurm runs nothing. Its ids are above any process's, and `squeue` lists each job
 * with the state and the reason in the file `state`.
 */
export function stuckSlurm(t, settings = '') {
  const site = new Site(t, `system = "slurm"\n${settings}`)
  const submit = `id=9000000$(($(cat ids 2>/dev/null | wc -l) + 1)); echo $id >>ids; echo $id`
  site.write('state', 'PENDING|Priority')
  writeCommand(site.folder, 'sbatch', submit)
  writeCommand(site.folder, 'squeue', `echo asked >>events; sed "s/\\$/|$(cat state)/" ids`)
  writeCommand(site.folder, 'scancel', 'echo "cancelled $*" >>events')
  site.env = { PATH: `${site.folder}:${process.env.PATH}` }
  return site
}

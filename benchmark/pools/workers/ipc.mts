import * as jobs from '../../programs/jobs.mjs'
import type { JobName } from '../pool.mjs'

const [name, role] = process.argv.slice(2)
const job = { ...jobs }[name as JobName] as (input: unknown) => unknown

if (role === 'single') process.on('message', (input) => process.send!(job(input)))
else process.on('message', (inputs: unknown[]) => process.send!(inputs.map((input) => job(input))))

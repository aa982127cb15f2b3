import workerpool from 'workerpool'
import * as jobs from '../../programs/jobs.mjs'

workerpool.worker({ ...jobs })

// The entry file of an actor's process.
import { hostAndExit } from './hosting.js'

void hostAndExit(process.argv[2] ?? '', 'process')

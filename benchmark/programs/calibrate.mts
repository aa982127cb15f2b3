// Prints how many steps of `churn` take a millisecond under this Node.
import { churn } from './jobs.mjs'

const STEPS = 500_000

const times = Array.from({ length: 200 }, (_, seed) => {
  const start = performance.now()
  process.exitCode = churn([seed, STEPS]) === seed ? 1 : process.exitCode
  return performance.now() - start
})
// The quickest run is the one that nothing interrupted.
console.log(Math.round(STEPS / Math.min(...times)))

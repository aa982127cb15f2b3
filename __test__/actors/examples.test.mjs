import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { promisify } from 'node:util'
import test from 'ava'

const OUTPUTS = {
  aggregate: /^the multiples of 3 or 5 below 1000 add up to 233168\n$/,
  'callback-echo': /^server ready\nONE\nTWO\nserver closed\n$/,
  cluster: /^worker_0, worker_1, worker_2: 499999500000\n$/,
  daemon: /^balance 110\nbalance 130\nbalance 125\n$/,
  'endless-stream': /^tick 0\n(tick \d+\n)*the clock has stopped\n$/,
  'fan-out': /^min 7\nmax 31\nsum 68\n$/,
  greet: /^Hello east, this is west\nHello west, this is east\n$/,
  'on-workers': /^model is on worker local with 1 GPU\nit has GPU 0, so a job gets GPU 1\n$/,
  'one-function': /^counter counted 5 words\n$/,
  'ping-pong': /^11\npong\ndone\n$/,
  primes:
    /^999999999989 is prime\n1000000007 is prime\n.* by 71\n2147483647 is prime\n.* by 641\n$/,
  'remote-error': /^sibling cleaned up\nparser threw a SyntaxError\n$/,
  'self-destruct': /^Actor right.b failed with Error: the fuse has burnt down\n$/,
  supervisor: /^tea costs 3\nthe store has failed\ntea still costs 3\n$/,
  'typed-messages': /^total 6\nrefused at items.0.count\ntotal 15\ntakings 21\n$/,
}

for (const file of readdirSync('examples/actors')) {
  const name = file.replace('.mts', '')
  // It needs a terminal, and runs with the debugger's tests.
  if (name === 'debug') continue
  test.serial(`the example ${name} prints what it should, and no warning`, async (t) => {
    const args = ['--import', 'tsx', `examples/actors/${file}`]
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args)
    t.regex(stdout, OUTPUTS[name])
    t.is(stderr, '')
  })
}

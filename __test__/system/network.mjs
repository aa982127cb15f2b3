// Hosts as network namespaces, joined by virtual cables. Needs root and iproute2. No cable leads
// to the machine's own network, so nothing that a host sends can leave.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { GRAIN, start } from '../programs.mjs'

/** Frames for this hardware address reach nobody. */
const NOBODY = '02:00:00:00:00:00'

function ip(...args) {
  execFileSync('ip', args, { stdio: ['ignore', 'ignore', 'pipe'] })
}

function silence({ host, device }, address) {
  host.ip('neigh', 'replace', address, 'lladdr', NOBODY, 'nud', 'permanent', 'dev', device)
}

/** A machine with only loopback. It is removed after the test, after the processes on it. */
export function addHost(t) {
  const namespace = `grain-test-${randomBytes(6).toString('hex')}`
  ip('netns', 'add', namespace)
  t.teardown(() => ip('netns', 'delete', namespace))
  const host = {
    namespace,
    ip: (...args) => ip('-n', namespace, ...args),
    start: (command, args, options) =>
      start(t, 'ip', ['netns', 'exec', namespace, command, ...args], options),
    node: (args, options) => host.start(process.execPath, args, options),
    grain: (args, options) => host.node([GRAIN, ...args], options),
  }
  host.ip('link', 'set', 'lo', 'up')
  return host
}

let cables = 0

/**
 * Joins two hosts by a network of their own. `ends` holds each one's `address` and `device`.
 * `cut()` loses every packet without a word, as a failed switch does, until `heal()`.
 */
export function connect(one, other) {
  const number = ++cables
  const device = `cable${number}`
  const subnet = `198.18.${number % 256}`
  const ends = [one, other].map((host, side) => ({
    host,
    device,
    address: `${subnet}.${side + 1}`,
  }))
  const peer = ['peer', 'name', device, 'netns', other.namespace]
  one.ip('link', 'add', 'name', device, 'type', 'veth', ...peer)
  for (const { host, address } of ends) {
    host.ip('address', 'add', `${address}/24`, 'dev', device)
    host.ip('link', 'set', device, 'up')
  }
  const eachWay = (change) => ends.forEach((end, side) => change(end, ends[1 - side].address))
  return {
    ends,
    cut: () => eachWay(silence),
    heal: () => eachWay(({ host }, address) => host.ip('neigh', 'delete', address, 'dev', device)),
  }
}

/** Gives a cable's end a gateway that drops all that is meant for other networks. */
export function addFirewall(end) {
  const gateway = end.address.replace(/\d+$/, '254')
  silence(end, gateway)
  end.host.ip('route', 'add', 'default', 'via', gateway)
}

import { appendFileSync, existsSync } from 'node:fs'
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads'
import { Cores, currentJob, delayed, registerType, sleep } from 'grain-scheduler'

export const MIB = 1 << 20

export class Grid {
  constructor(cells) {
    this.cells = cells
    this.count = cells.length
  }
}
registerType(Grid, { encode: (grid) => grid.cells, decode: (cells) => new Grid(cells) })

const leaf = (fn) => delayed(fn).with(Cores(1))

export const echo = leaf((...args) => args)
export const at = leaf((array, index) => array[index])
export const total = leaf((...arrays) => arrays.reduce((sum, array) => sum + array.at(-1), 0))
export const filled = leaf((value, size = MIB) => new Uint8Array(size).fill(value))
export const doubled = leaf((array) => array.map((value) => value * 2))
export const where = leaf((array) => [array.at(-1), currentJob().worker])

/** Gives what it found at the start, and then overwrites it. */
export const scribble = leaf((...arrays) =>
  arrays.map((array) => {
    const [found] = array
    array.fill(99)
    return found
  }),
)

let retained
/** Gives the end of the array that the last such job was given. */
export const swap = leaf((array) => {
  const found = retained?.at(-1)
  retained = array
  return found
})

export const transferred = leaf((array) => {
  const { port1, port2 } = new MessageChannel()
  port1.postMessage(array, [array.buffer])
  const { message } = receiveMessageOnPort(port2)
  port1.close()
  return message.at(-1)
})

/** Notes each of its runs in a file, and adds one to its input. */
export const step = leaf((log, name, array = new Uint8Array(MIB)) => {
  appendFileSync(log, `${name} `)
  if (existsSync(`${log}.broken`)) throw new Error(`${name} is broken`)
  return array.map((value) => value + 1)
})

export const once = leaf(async (file, value) => {
  while (!existsSync(file)) await sleep(5)
  return value
})

export const secondTry = leaf((array) => {
  const found = array.at(-1)
  array.fill(99)
  if (currentJob().attempt === 1) throw new Error('once more')
  return found
})

import { Socket } from 'node:net'
import { stamp } from '../../programs/jobs.mjs'
import { readArrays } from './array-reader.mjs'

const options = {
  fd: 3,
  onread: readArrays((array) => socket.write(new Uint8Array(stamp(array).buffer))),
}
const socket: Socket = new Socket(options).resume()

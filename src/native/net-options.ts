/** What every transport and link is set up with. Times are in milliseconds. */
export interface NetOptions {
  readonly keyFile: string
  readonly heartbeatTimeout: number
  readonly handshakeTimeout: number
  readonly maxHandshakes: number
}

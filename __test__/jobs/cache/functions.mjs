// Cached functions for tests that run missions in their own process.
import { Cores, delayed } from 'grain-scheduler'

/** What the branch `act` does. A test sets it, and so must be serial. */
export const script = { act: undefined }
export const act = delayed((...args) => script.act(...args), { cache: true })

/** Its stamp differs at every run. */
export const stamp = delayed((value) => ({ value, stamp: Math.random() }), { cache: true })
export const stampLeaf = stamp.with(Cores(1))
export const plain = delayed((value) => value)

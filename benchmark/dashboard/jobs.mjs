import { Cores, delayed } from 'grain-scheduler'

export const increment = delayed((/** @type {number} */ x) => x + 1).with(Cores(1))

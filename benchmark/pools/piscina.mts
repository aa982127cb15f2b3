import { Piscina } from 'piscina'
import { JOBS_URL, type Settings, type Use } from './pool.mjs'

export default async function open(settings: Settings, use: Use): Promise<void> {
  const pool = new Piscina({ filename: JOBS_URL.href, minThreads: 2, maxThreads: 2, ...settings })
  await use({
    caller: (name) => {
      const options = { name }
      return (input) => pool.run(input, options)
    },
  })
  await pool.destroy()
}

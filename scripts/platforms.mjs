// The platforms that have a prebuilt package, and what their binaries must meet.
import { execFileSync } from 'node:child_process'
import { readdirSync } from 'node:fs'

/** RHEL 8 has this one, and many clusters run RHEL 8. */
export const NEWEST_GLIBC = '2.28'

/** The folders of npm/, named as napi-rs names platforms. */
export const PLATFORMS = readdirSync(new URL('../npm', import.meta.url)).filter(
  (name) => !name.startsWith('.'),
)

/** @returns {string} */
export function thisPlatform() {
  const base = `${process.platform}-${process.arch}`
  if (process.platform !== 'linux') return base
  return `${base}-${process.report.getReport().header.glibcVersionRuntime ? 'gnu' : 'musl'}`
}

/**
 * The versions of glibc beyond `newest` that a binary needs, such as `GLIBC_2.34`.
 *
 * @param {string} binary @returns {string[]}
 */
export function glibcBeyond(binary, newest = NEWEST_GLIBC) {
  const report = execFileSync('readelf', ['--version-info', '--wide', binary], { encoding: 'utf8' })
  const needed = Array.from(report.matchAll(/Name: (GLIBC_\S+)/g), ([, name]) => name)
  if (needed.length === 0) throw new Error(`readelf shows no version of glibc in ${binary}.`)
  // Those that are not numbers, such as GLIBC_ABI_DT_RELR, are all recent, and sort last.
  return [...new Set(needed)].filter(
    (name) => name.localeCompare(`GLIBC_${newest}`, 'en', { numeric: true }) > 0,
  )
}

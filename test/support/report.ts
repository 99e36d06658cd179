// Reads what a run compiled from tpkg's own status lines.
import { basename } from 'node:path'
import { stripVTControlCharacters } from 'node:util'

const STARTED =
  /^ *(Compiling|Checking|Running|Documenting) (\S+) v\S+ \((lib|bin|test|bench|example|script|doc)(?: ([^\s,]+))?(?:, tests)?\)$/gm
const FINISHED = /^ *(?:Finished|Units) (\d+) compiled/gm
const HANDED_OVER = /^note: handing over to Cargo/m
/** `tpkg cargo` prints these too, but follows the first with the line of a unit, and puts its count before the second. */
const FROM_CARGO =
  /^ *(Compiling|Checking) (\S+ v\S+)( \((\/|\w+:).*\))?\n(?! *(Compiling|Checking|Running) \2 \((lib|bin|test|bench|example|script))|(?<!^ *Units .*\n)^ *Finished `/m

/**
 * A name for each run of rustc that has begun, sorted. A library has its package's name, and a script `PACKAGE script`.
 */
export function compilesIn(stderr: string) {
  return [...stripVTControlCharacters(stderr).matchAll(STARTED)]
    .filter(([, verb]) => verb === 'Compiling' || verb === 'Checking')
    .map(([, , id, kind, name]) => {
      const crate = basename(name ?? id).replaceAll('-', '_')
      return kind === 'script' ? `${crate} script` : crate
    })
    .sort()
}

/** The package of each script that has been started. */
export function scriptsIn(stderr: string) {
  const started = [...stripVTControlCharacters(stderr).matchAll(STARTED)]
  return started.filter(([, verb]) => verb === 'Running').map(([, , id]) => basename(id))
}

/** Why these lines of a run that has ended may not name all that it compiled, if there is a reason. */
export function whyNoReport(stderr: string, code: number | null, mayBeQuiet: boolean) {
  const text = stripVTControlCharacters(stderr)
  const named = [...text.matchAll(STARTED)].length
  const counts = [...text.matchAll(FINISHED)].map((it) => Number(it[1]))
  if (HANDED_OVER.test(text) || FROM_CARGO.test(text)) return 'Cargo did the work'
  if (counts.some((count) => count > named)) return 'it counts more units than it names'
  if (named > 0 || counts.length > 0) return undefined
  if (mayBeQuiet) return 'it was quiet'
  return code !== 0 && /^error: /m.test(text) ? undefined : 'it reports no build'
}

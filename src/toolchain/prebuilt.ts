/** The parts in C as they were compiled when tpkg was installed, so that a new cache need not compile them. */
// eslint-disable-next-line no-restricted-syntax -- The file only stands in for a run of `cc` whose inputs are observed.
import { readFileSync, writeFileSync } from 'node:fs'
import { readChecked, withChecksum } from '../system/checksum'
import { writeAtomically } from '../system/files'
import { shipped } from '../system/shipped'

const pathOf = (part: string): string => shipped(`prebuilt/${part}`)

export function savePrebuilt(part: string, madeFrom: object, file: string): void {
  writeAtomically(pathOf(part), withChecksum(JSON.stringify(madeFrom), readFileSync(file)))
}

/** Writes the part to `file`, if it is whole and was made from the same things. */
export function copyPrebuilt(part: string, madeFrom: object, file: string): boolean {
  const bytes = readChecked(pathOf(part), JSON.stringify(madeFrom))
  if (!bytes) return false
  writeFileSync(file, bytes, { mode: 0o755 })
  return true
}

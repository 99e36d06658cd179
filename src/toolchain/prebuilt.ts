/**
 * The parts in C as they were compiled when tpkg was installed, so that a new cache need not compile them. Each file starts
 * with a digest of the part and of all that it was made from. One check thus finds both damage and another compiler.
 */
// eslint-disable-next-line no-restricted-syntax -- The file only stands in for a run of `cc` whose inputs are observed.
import { readFileSync, writeFileSync } from 'node:fs'
import { writeAtomically } from '../system/files'
import { sha256 } from '../system/hash'
import { shipped } from '../system/paths'

const SEAL_BYTES = 64

const pathOf = (part: string): string => shipped(`prebuilt/${part}`)
const sealOf = (madeFrom: object, bytes: Buffer): Buffer =>
  Buffer.from(sha256(JSON.stringify(madeFrom) + sha256(bytes)))

export function savePrebuilt(part: string, madeFrom: object, file: string): void {
  const bytes = readFileSync(file)
  writeAtomically(pathOf(part), Buffer.concat([sealOf(madeFrom, bytes), bytes]))
}

/** Writes the part to `file`, if it is whole and was made from the same things. */
export function copyPrebuilt(part: string, madeFrom: object, file: string): boolean {
  let sealed: Buffer
  try {
    sealed = readFileSync(pathOf(part))
  } catch {
    return false
  }
  const bytes = sealed.subarray(SEAL_BYTES)
  if (!sealOf(madeFrom, bytes).equals(sealed.subarray(0, SEAL_BYTES))) return false
  writeFileSync(file, bytes, { mode: 0o755 })
  return true
}

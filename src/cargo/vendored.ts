/** Crates in a directory source, such as `cargo vendor` makes. Each lists the checksums of its files. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { isTable, parseJson, shaped } from '../base/shapes'
import { displayPath } from '../files/paths'
import { readToml, tableAt, textOf, type Table } from '../inputs/toml'
import { dirname, join, resolve } from '../os/path'
import type { Session } from '../workcache/cache'
import { MANIFEST } from '../workspace/shape'
import type { Cargo } from './client'
import type { LockedCrate } from './lock-file'
import type { CargoPackage } from './model'

export const CHECKSUMS = '.cargo-checksum.json'

const isChecksums = shaped<{ files: Table }>({ files: isTable })

function directoryOf({ config }: Cargo, source: string): string | undefined {
  const dir = textOf(config.get('source', source, 'directory'))
  return dir === undefined ? undefined : resolve(config.dir, dir)
}

/** The directory source that replaces a registry, if one does. Replacements that run in a circle are for Cargo to report. */
export function replacingDirectory(cargo: Cargo, registry: string): string | undefined {
  const chain = new Set([registry])
  for (const source of chain) chain.add(textOf(cargo.config.get('source', source, 'replace-with')) ?? source)
  return directoryOf(cargo, [...chain].at(-1) ?? registry)
}

/** The directories of all the directory sources in the configuration. */
export function vendorDirs(cargo: Cargo): string[] {
  return Object.keys(tableAt(cargo.config.values, 'source')).flatMap((source) => directoryOf(cargo, source) ?? [])
}

/** Returns a test for whether a package lies in a directory source. Cargo may spell the directory otherwise. */
export function vendoredTest(cargo: Cargo): (pkg: CargoPackage) => boolean {
  const { reader } = cargo.session
  const dirs = vendorDirs(cargo).map((dir) => reader.realpath(dir))
  const known = new Map<string, boolean>()
  return ({ source, manifest_path }) => {
    if (source === null || dirs.length === 0) return false
    const parent = dirname(dirname(manifest_path))
    return remembered(known, parent, () => dirs.includes(reader.realpath(parent)))
  }
}

/** Refuses to build from vendored crates that have been edited. */
export function requireUnedited(cargo: Cargo, packages: CargoPackage[]): void {
  for (const pkg of packages.filter(vendoredTest(cargo))) requireChecksums(cargo.session, dirname(pkg.manifest_path))
}

/**
 * Checks a vendored crate's files against their checksums. They are not recorded as inputs, which keeps snapshots small.
 * An edit to a file that the build reads is noticed anyway, and Cargo too checks a crate only when it compiles it.
 */
export function requireChecksums(session: Session, dir: string): void {
  const reader = session.reader.bystander()
  const list = join(dir, CHECKSUMS)
  const checksums = parseJson(session.reader.text(list), isChecksums)
  if (!checksums) throw new TpkgError('invalid-file', `cannot read the checksums in \`${displayPath(session, list)}\``)
  for (const [name, expected] of Object.entries(checksums.files)) {
    const actual = reader.digest(`${dir}/${name}`)
    if (actual === expected) continue
    const shown = displayPath(session, join(dir, name))
    throw new TpkgError('checksum-mismatch', `the vendored file \`${shown}\` does not match its listed checksum`, {
      details: [`expected: ${String(expected)}`, `actual:   ${actual === 'none' ? 'no such file' : actual}`],
      hint: 'restore the file; to change a crate, copy it elsewhere and name the copy in `[patch]`',
    })
  }
}

/** The directory of a registry's crate, if a directory source replaces that registry. */
export async function findVendored(cargo: Cargo, crate: LockedCrate, registry: string): Promise<string | undefined> {
  const { session } = cargo
  const { name, version } = crate
  const vendor = replacingDirectory(cargo, registry)
  if (vendor === undefined) return undefined
  // A crate's directory may have any name, so the two usual ones are tried first and then all others.
  const others = session.reader.list(vendor).filter((it) => it.type === 'dir' && !it.name.startsWith('.'))
  for (const entry of [`${name}-${version}`, name, ...others.map((it) => it.name)]) {
    const described = tableAt(await readToml(session, join(vendor, entry, MANIFEST)), 'package')
    if (described.name === name && described.version === version) return join(vendor, entry)
  }
  return undefined
}

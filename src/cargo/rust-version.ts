import { TpkgError } from '../system/errors'
import { quoted } from '../system/text'
import type { Toolchain } from '../toolchain/rustc'
import { compareVersions } from '../workspace/versions'
import type { CargoPackage } from './model'

/** Refuses packages that need a newer compiler, before their errors can confuse anyone. */
export function requireRustVersion(packages: CargoPackage[], { version }: Toolchain): void {
  const own = /\d+\.\d+\.\d+/.exec(version)?.[0]
  const tooNew = packages.filter(
    ({ about }) => own && about.rust_version && compareVersions(about.rust_version, own) > 0,
  )
  if (tooNew.length === 0) return
  throw new TpkgError('cargo-failed', `rustc ${own} is too old for ${quoted(tooNew.map(({ name }) => name))}`, {
    details: tooNew.map((pkg) => `${pkg.name}@${pkg.version} requires rustc ${pkg.about.rust_version}`),
    hint: 'upgrade Rust, choose older versions, or pass --ignore-rust-version',
  })
}

import { TpkgError } from '../base/errors'
import { quoted } from '../base/text'
import { isAtLeast, releaseOf, type Toolchain } from '../toolchain/rustc'
import type { CargoPackage } from './model'

/** Refuses packages whose `rust-version` is newer than the compiler, which would otherwise fail with obscure errors. */
export function requireRustVersion(packages: CargoPackage[], toolchain: Toolchain): void {
  const tooNew = packages.filter(({ about }) => about.rust_version && !isAtLeast(toolchain, about.rust_version))
  if (tooNew.length === 0) return
  throw new TpkgError(
    'cargo-failed',
    `rustc ${releaseOf(toolchain)} is too old for ${quoted(tooNew.map(({ name }) => name))}`,
    {
      details: tooNew.map((pkg) => `${pkg.name}@${pkg.version} requires rustc ${pkg.about.rust_version}`),
      hint: 'upgrade Rust, choose older versions, or pass --ignore-rust-version',
    },
  )
}

/** The variables that crates and scripts are given, under Cargo's names, which crates of either kind expect. */
import { remembered } from '../base/memo'
import { variableName } from '../cargo/config'
import type { Profile } from '../cargo/profiles'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import type { Platform } from '../toolchain/platform'
import type { PackageInfo } from '../unit/unit'
import { shortName } from '../workspace/records'

export function packageEnvironment(
  { id, version, dir }: PackageInfo,
  about: Record<string, string>,
  hasManifest: boolean,
): Record<string, string> {
  const [, major = '0', minor = '0', patch = '0', pre = ''] =
    /^(\d+)(?:\.(\d+))?(?:\.(\d+))?[^-+]*(?:-([^+]*))?/.exec(version) ?? []
  const values = {
    ...about,
    name: shortName(id),
    version,
    version_major: major,
    version_minor: minor,
    version_patch: patch,
    version_pre: pre,
  }
  const env = Object.fromEntries(
    Object.entries(values).map(([key, value]) => [`CARGO_PKG_${key.toUpperCase()}`, value]),
  )
  env.CARGO_MANIFEST_DIR = dir
  if (hasManifest) env.CARGO_MANIFEST_PATH = join(dir, 'Cargo.toml')
  return env
}

/** The variables that tell a script about its package's platform, profile and features. `cfgs` are the command line's. */
export function scriptEnvironment(
  platform: Platform,
  host: string,
  profile: Profile,
  features: string[],
  cfgs: string[],
): Record<string, string> {
  const values = new Map<string, string[]>([['feature', [...features]]])
  const own = [...platform.cfgs].filter((cfg) => cfg !== 'debug_assertions' && cfg !== 'proc_macro')
  for (const cfg of [...own, ...(profile.debugAssertions ? ['debug_assertions'] : []), ...cfgs]) {
    const [, name = cfg, value] = /^(.*?)="(.*)"$/s.exec(cfg) ?? []
    remembered(values, name, () => []).push(...(value === undefined ? [] : [value]))
  }
  const env: Record<string, string> = {
    TARGET: platform.triple,
    HOST: host,
    OPT_LEVEL: profile.optLevel,
    DEBUG: String(profile.debuginfo !== '0'),
    PROFILE: profile.root,
    CARGO_ENCODED_RUSTFLAGS: platform.rustflags.join('\x1f'),
  }
  if (platform.linker) env.RUSTC_LINKER = platform.linker
  for (const feature of features) env[`CARGO_FEATURE_${feature.toUpperCase().replaceAll('-', '_')}`] = '1'
  for (const [name, all] of values) env[`CARGO_CFG_${variableName(name)}`] = all.join()
  return env
}

/** Unlocks `#![feature(test)]` on stable Rust, for this crate alone. */
export function benchEnvironment({ reader }: Context, crateName: string): Record<string, string> {
  return reader.env('RUSTC_BOOTSTRAP') === '1' ? {} : { RUSTC_BOOTSTRAP: crateName }
}

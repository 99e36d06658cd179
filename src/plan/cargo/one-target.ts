/** What `cargo rustc` changes about the one target that it is asked for. Its dependencies stay as in any build. */
import { refused, unsupported } from '../../base/errors'
import { kindOfTarget, type Metadata } from '../../cargo/model'
import type { Choice, PackageSelection } from '../../cargo/selection'
import type { Platform } from '../../toolchain/platform'
import type { PlanContext } from '../context'
import type { PlanOptions } from '../project'

const LIBRARY_TYPES = ['lib', 'rlib', 'dylib', 'cdylib', 'staticlib']

export function packageSelection(options: PlanOptions, { current }: Metadata): PackageSelection {
  if (!options.onePackage || options.package?.length) return options
  if (current === null) throw refused('this command for a virtual manifest')
  return { package: [current] }
}

/** Gives the chosen target the crate types that were asked for. Flags or types for several targets are Cargo's to refuse. */
export function withCrateTypes({ project, platforms }: PlanContext, choices: Choice[]): Choice[] {
  const { rustcFlags = [], crateTypes = [] } = project.options
  if (rustcFlags.length + crateTypes.length > 0 && choices.length * platforms.requested.length !== 1)
    throw refused('flags for rustc without exactly one target')
  if (crateTypes.length === 0) return choices
  return choices.map(({ target, ...choice }) => {
    const areLibraries = [...target.crate_types, ...crateTypes].every((type) => LIBRARY_TYPES.includes(type))
    if (kindOfTarget(target) === 'bin') throw refused(`crate types for the program \`${target.name}\``)
    if (!areLibraries || choice.mode.includes('test')) throw unsupported(`these crate types for \`${target.name}\``)
    const kind = kindOfTarget(target) === 'lib' ? crateTypes : target.kind
    return { ...choice, target: { ...target, kind, crate_types: crateTypes } }
  })
}

/** The flags join the target's `rustflags`, so that the files and settings which they name are followed in the same way. */
export function withRustcFlags(platform: Platform, { rustcFlags = [] }: PlanOptions): Platform {
  return rustcFlags.length > 0 ? { ...platform, rustflags: [...rustcFlags, ...platform.rustflags] } : platform
}

/** Works out the host and target platforms of a build from flags, variables and Cargo's configuration. */
import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { userPath } from '../inputs/lookup'
import { tableAt, textOf } from '../inputs/toml'
import { resolve } from '../os/path'
import { platformMatches, type CfgSet } from '../toolchain/cfg'
import { describeTarget, tripleOf, type Platform } from '../toolchain/platform'
import type { Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { targetKeys, type CargoConfig } from './config'

export interface PlatformOptions {
  /** The triple to build for. */
  target?: string
  /** Several triples to build for at once. */
  targets?: string[]
  targetCpu?: string
  linker?: string
  /** Further arguments for the linker, separated by spaces. */
  linkArgs?: string
  sysroot?: string
  /** rustc's `-Z` options. */
  unstable?: string[]
}

/** Without `--target`, the host and the target are one and the same object. */
export interface Platforms {
  host: Platform
  target: Platform
  /** Every target of this build. They are planned one at a time, but share their features. */
  requested: Platform[]
}

export async function findPlatforms(
  session: Session,
  toolchain: Toolchain,
  config: CargoConfig,
  options: PlatformOptions,
): Promise<Platforms> {
  const sysroot = options.sysroot ? ['--sysroot', userPath(session, options.sysroot)] : []
  const asked = [
    ...sysroot,
    ...(options.targetCpu ? [`-Ctarget-cpu=${options.targetCpu}`] : []),
    ...(options.unstable ?? []).map((option) => `-Z${option}`),
  ]

  /** With `--target`, the host is not `primary`, and gets none of the configured or typed flags. */
  const describe = async (target: string | undefined, primary: boolean): Promise<Platform> => {
    const triple = tripleOf(target ?? toolchain.host)
    const flagsFor = (cfgs?: CfgSet): string[] =>
      primary ? [...configuredFlags(session, config, 'rustflags', triple, cfgs), ...asked] : sysroot
    // Flags can be chosen by cfgs, and can set cfgs in turn; as in Cargo, two rounds settle it.
    let rustflags = flagsFor()
    let described = await describeTarget(session, toolchain, target, rustflags)
    if (flagsFor(described.cfgs).join('\0') !== rustflags.join('\0')) {
      rustflags = flagsFor(described.cfgs)
      described = await describeTarget(session, toolchain, target, rustflags)
    }
    const keysOf = (key: string): string[] | undefined => {
      const [first, second] = tablesFor(config, triple, described.cfgs).filter((name) =>
        config.get(...targetKeys(name), key),
      )
      if (second && first !== triple)
        throw new TpkgError('invalid-file', `\`target.${first}\` and \`target.${second}\` both set the ${key}`)
      return first === undefined ? undefined : [...targetKeys(first), key]
    }
    const typedLinker = primary ? options.linker : undefined
    const linkerKeys = typedLinker === undefined ? keysOf('linker') : undefined
    const linker = linkerKeys ? textOf(config.get(...linkerKeys)) : typedLinker
    const runnerKeys = keysOf('runner')
    return {
      triple,
      target,
      ...described,
      rustflags,
      linkFlags: primary && options.linkArgs ? [`-Clink-args=${options.linkArgs}`] : [],
      linker: linker && /[\\/]/.test(linker) ? userPath(session, linker) : linker,
      runner: runnerKeys ? config.list(...runnerKeys) : [],
    }
  }

  const names = chosenTargets(session, toolchain, config, options)
  const host = await describe(undefined, names.length === 0)
  const requested = names.length === 0 ? [host] : await Promise.all(names.map((name) => describe(name, true)))
  return { host, target: requested[0] ?? host, requested }
}

function chosenTargets(
  session: Session,
  toolchain: Toolchain,
  config: CargoConfig,
  options: PlatformOptions,
): string[] {
  const asked = [options.target ?? [], options.targets ?? []].flat()
  const names = (asked.length > 0 ? asked : configuredTargets(config)).map((target) => {
    if (target.endsWith('.json')) return resolve(session.cwd, target)
    if (!/^\w[\w.-]*$/.test(target)) throw new TpkgError('usage', `\`${target}\` is not a target triple`)
    return target === 'host-tuple' ? toolchain.host : target
  })
  return unique(names)
}

/** The configured targets. `CARGO_BUILD_TARGET` replaces a single `build.target`, and adds to an array. */
function configuredTargets(config: CargoConfig): string[] {
  if (Array.isArray(tableAt(config.values, 'build').target)) return config.list('build', 'target')
  return [textOf(config.get('build', 'target')) ?? []].flat()
}

/** The names of the `[target.…]` tables that apply, the triple's own first. */
function tablesFor(config: CargoConfig, triple: string, cfgs: CfgSet | undefined): string[] {
  const conditional = Object.keys(tableAt(config.values, 'target')).filter((key) => key.startsWith('cfg('))
  return [triple, ...conditional.sort().filter((key) => cfgs && platformMatches(key, { triple, cfgs }))]
}

export function configuredFlags(
  { reader }: Session,
  config: CargoConfig,
  key: 'rustflags' | 'rustdocflags',
  triple: string,
  cfgs: CfgSet | undefined,
): string[] {
  const encoded = reader.env(`CARGO_ENCODED_${key.toUpperCase()}`)
  if (encoded !== undefined) return encoded === '' ? [] : encoded.split('\x1f')
  const plain = reader.env(key.toUpperCase())
  if (plain !== undefined)
    return plain
      .split(' ')
      .map((flag) => flag.trim())
      .filter(Boolean)
  const targeted = tablesFor(config, triple, cfgs).flatMap((name) => config.list(...targetKeys(name), key))
  return targeted.length > 0 ? targeted : config.list('build', key)
}

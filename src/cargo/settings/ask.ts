/** Asks the running Cargo which settings it ignores. `cargo fetch --frozen` warns of them, and changes nothing. */
import { redact } from '../../base/errors'
import { writeAtomically } from '../../files/write'
import { formatToml, type Table } from '../../inputs/toml'
import { join } from '../../os/path'
import { findTool } from '../../toolchain/rustc'
import { concealed, type Declared } from '../../workcache/inputs'
import { memoise } from '../../workcache/work'
import { MANIFEST } from '../../workspace/shape'
import { askCargo, cargoInputs, type Cargo } from '../client'

const EMPTY_LOCK = 'version = 3\n\n[[package]]\nname = "probe"\nversion = "0.0.0"\n'

/** Cargo's warnings on an empty package. `settings` are added to the configuration, and `profile` to the manifest's `dev`. */
export function warningsOnEmptyPackage(cargo: Cargo, settings: string[] = [], profile: Table = {}): Promise<string[]> {
  const variables = cargo.session.reader.envWithPrefix('CARGO_BUILD_').map(([name, value]) => concealed(name, value))
  const args = settings.map((it) => `--config=${it}`)
  return warningsOn(cargo, { variables, profile: Object.keys(profile) }, args, async () => {
    const dir = cargo.session.cache.scratch.next()
    const manifest = {
      package: { name: 'probe', version: '0.0.0', edition: '2021' },
      lib: { path: 'lib.rs' },
      workspace: {},
      profile: { dev: profile },
    }
    writeAtomically(join(dir, MANIFEST), await formatToml(manifest))
    writeAtomically(join(dir, 'Cargo.lock'), EMPTY_LOCK)
    writeAtomically(join(dir, 'lib.rs'), '')
    return join(dir, MANIFEST)
  })
}

export function warningsOnManifest(cargo: Cargo, path: string): Promise<string[]> {
  return warningsOn(cargo, { manifest: [path, cargo.session.reader.digest(path)] }, [], () => Promise.resolve(path))
}

async function warningsOn(
  cargo: Cargo,
  declared: Declared,
  args: string[],
  manifest: () => Promise<string>,
): Promise<string[]> {
  const { session, toolchain, version } = cargo
  if (!findTool(session, toolchain, 'cargo', 'CARGO')) return []
  const key = {
    ...cargoInputs(cargo),
    probe: 'ignored settings',
    minor: String(version.minor),
    args,
    about: JSON.stringify(declared),
  }
  return memoise(session, key, async () => {
    // `--verbose` outranks a `term.quiet` that would hide the answer.
    const line = ['fetch', '--frozen', '--verbose', '--manifest-path', await manifest(), ...args]
    const { lines } = await askCargo(cargo, line, 'downloads')
    const warnings = lines.join('\n').match(/(?<=^warning: ).*(\n +[|=].*)*/gm) ?? []
    return warnings.map((text) => redact(text.trimEnd()))
  })
}

/** Whether one of Cargo's warnings calls this key unused, or says that it is ignored for want of an unstable flag. */
export function isIgnored(warnings: string[], keys: string[]): boolean {
  return warnings.some((warning) => {
    const [line = ''] = warning.split('\n')
    const unused = /unused (?:config|manifest) key:? `?([^`]*)/.exec(line)?.[1]
    if (unused !== undefined) return unused === keys.join('.')
    const ignored = /\bignoring [`']([\w.-]+)/.exec(line)?.[1]
    return ignored !== undefined && [keys.join('.'), keys.at(-1)].includes(ignored)
  })
}

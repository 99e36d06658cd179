import { withoutCredentials } from '../base/errors'
import { tableAt, textOf } from '../inputs/toml'
import type { Cargo } from './client'

const DEFAULT_INDEX = /^https:\/\/github\.com\/rust-lang\/[^/]+-index$/

/** The URL of the index of a source or a package ID. Nothing for the default registry, or another kind of source. */
export function otherIndexOf(source: string): string | undefined {
  const [, git, sparse] = /^(?:registry\+([^#]*)|(sparse\+[^#]*))/.exec(source) ?? []
  return DEFAULT_INDEX.test(git ?? '') ? undefined : (git ?? sparse)
}

/** What Cargo calls the registry of a source or a package ID. Nothing for the default registry, or another kind of source. */
export function registryNameOf({ config, session }: Cargo, source: string): string | undefined {
  const index = otherIndexOf(source)
  if (index === undefined) return undefined
  const inVariables = session.reader
    .envWithPrefix('CARGO_REGISTRIES_')
    .flatMap(
      ([variable]) => /^CARGO_REGISTRIES_(.+)_INDEX$/.exec(variable)?.[1]?.toLowerCase().replaceAll('_', '-') ?? [],
    )
  const names = [...Object.keys(tableAt(config.values, 'registries')), ...inVariables]
  return names.find((name) => textOf(config.get('registries', name, 'index')) === index) ?? withoutCredentials(index)
}
